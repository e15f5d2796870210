"""What the rest of the package may ask of a model, on the host."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError

if TYPE_CHECKING:
    from jaxmatch.instances.instance import Instance

Stored = dict[str, np.ndarray]


class Model:
    """The defaults are those of capacities.

    Attributes:
        name: That of its folder, by which policies and proofs accept it.
        meaning: What messages call it.
        combines_with: The earlier models in the registry that an instance may also have.
        bound: If policies are measured against a bound, why there is no optimal matching.
        rivals: The policies that run beside `mean-field` and `greedy` by default.
        orders_places: Whether each place of a bin has a state of its own.
        only_fills: Whether an offer that a bin accepts always takes a place, and keeps it taken.
        implies_weights: Whether an edge without a weight is given the weight 1.
    """

    name: str
    meaning: str
    combines_with: tuple[str, ...] = ("capacities",)
    bound: str | None = None
    rivals: tuple[str, ...] = ()
    orders_places = False
    only_fills = True
    implies_weights = False

    def is_in(self, instance: Any) -> bool:
        """Whether `instance` has this model."""
        raise NotImplementedError

    def check(self, instance: Any) -> None:
        """Refuse an instance that cannot have this model."""

    def stored(self, instance: Any) -> Stored:
        """What plans and instance files keep. The first three models have fields of their own."""
        return {}

    def restored(self, instance: Instance, stored: Stored) -> Instance:
        """`instance` with what was `stored`, checked anew."""
        return instance

    def for_types(
        self, instance: Any, types: Int[np.ndarray, " count"], edges: Int[np.ndarray, " edges"]
    ) -> dict[str, Any]:
        """Its fields, for an instance whose types and edges are copies of these."""
        return {}

    def room(self, instance: Any, room: Float[np.ndarray, " bins"]) -> Float[np.ndarray, " bins"]:
        """About how many arrivals fill each bin, if `room` of them would without this model."""
        return room

    def is_random(self, instance: Any) -> bool:
        """Whether the same decisions on the same arrivals can end in different ways."""
        return False

    def time_in_use(
        self, instance: Any, types: Int[np.ndarray, " count"], times: Float[np.ndarray, " count"]
    ) -> Float[np.ndarray, " count"] | None:
        """The share of a sequence for which matches hold their places, if those come back."""
        return None


def require_models(instance: Any, job: str, accepted: Iterable[str], remedy: str = "") -> None:
    """Refuse an instance that has a model for which `job` is not built."""
    for model in instance._models:
        if model.name not in accepted:
            remedy = remedy or f"Use an instance without {model.name}."
            raise InputError(f"{job} is not built for {model.meaning}. {remedy}")
