"""Chances on the host."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.alignment import matched
from jaxmatch.instances.checks import shown
from jaxmatch.instances.weights import Graph, of_edges
from jaxmatch.models.model import Model, Stored

if TYPE_CHECKING:
    from jaxmatch.instances.instance import Instance


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithChances:
    """What this model adds to `Instance`."""

    chances: Float[np.ndarray, " edges"] | None = None

    def with_chances(self: Any, chances: Any) -> Instance:
        """The same graph, in which an offer succeeds with the chance of its edge.

        Only a success earns the weight, and uses a place or a budget. A failure loses the arrival.
        `chances` is one number for all edges, or has any form that `with_weights` takes. None
        removes them.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_chances([[0.5, 0.1], [0.2, 0]]).chances.tolist()  # One for each edge.
            [0.5, 0.1, 0.2]
        """
        notes = self._notes_without("The chances list", matched("chances"))
        if chances is not None:
            graph = Graph(self.matrix, self._type_labels, self._bin_labels, "chance")
            chances = np.array(of_edges(graph, chances, notes))
            if (bad := np.flatnonzero(~((chances >= 0) & (chances <= 1)))).size:
                raise InputError(
                    f"The chance of the edge of {graph.edge_name(bad[0])} is "
                    f"{shown(chances[bad[0]])}; give a number from 0 to 1, such as 0.05 for 5%."
                )
        return dataclasses.replace(self, chances=chances, notes=tuple(notes))

    @property
    def _edge_chances(self: Any) -> Float[np.ndarray, " edges"]:
        """The chance of each edge, which is 1 without this model."""
        return np.ones(self.edges) if self.chances is None else self.chances


class Chances(Model):
    name = "chances"
    meaning = "offers that may fail (chances)"
    combines_with = ("capacities", "budgets")
    bound = (
        "When offers may fail, no policy can earn a constant share of the best matching in "
        "hindsight, so there is a bound on the value and no matching. Take the bound from "
        "pure.optimum, or match without the chances: instance.with_chances(None)."
    )
    rivals = ("bid-price", "suggested", "stochastic-balance", "msvv")
    only_fills = False
    implies_weights = True

    def is_in(self, instance: Any) -> bool:
        return instance.chances is not None

    def stored(self, instance: Any) -> Stored:
        return {"chances": instance.chances}

    def restored(self, instance: Instance, stored: Stored) -> Instance:
        return instance.with_chances(stored["chances"])

    def for_types(
        self, instance: Any, types: Int[np.ndarray, " count"], edges: Int[np.ndarray, " edges"]
    ) -> dict[str, Any]:
        return {"chances": instance.chances[edges]}

    def room(self, instance: Any, room: Float[np.ndarray, " bins"]) -> Float[np.ndarray, " bins"]:
        """A place takes as many offers as give one success, at the mean chance of its edges."""
        degrees = np.bincount(instance.edge_bins, minlength=instance.bins)
        totals = np.bincount(instance.edge_bins, instance.chances, instance.bins)
        return np.divide(room * degrees, totals, out=np.zeros(instance.bins), where=totals > 0)

    def is_random(self, instance: Any) -> bool:
        return bool((instance.chances % 1).any())


MODEL = Chances()
