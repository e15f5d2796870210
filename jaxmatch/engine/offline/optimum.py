"""The offline optimum of a batch of sequences, by any of the batched solvers."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, narrowed, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.choice import Method
from jaxmatch.engine.offline.core import Core, renumberings
from jaxmatch.engine.offline.drawn.solver import DrawnSolver
from jaxmatch.engine.sizes import SizeClass, entries, padded
from jaxmatch.runtime.batches import Footprint


class Solver(Protocol):
    """What each solver of listed instances offers. A solution's form is the solver's own."""

    @property
    def types(self) -> int:
        """The padded number of types. Used as a type's number, it means "no type"."""

    @property
    def footprint(self) -> Footprint:
        """The memory that solving takes, and how many sequences to solve at a time."""

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> Any:
        """An optimum. With `ties`, no type or bin is favoured for its number."""

    def values(self, solution: Any) -> Earned:
        """The value of each optimum."""

    def edge_uses(self, solution: Any) -> Int[Array, " edges"]:
        """How many arrivals take each edge, over all sequences."""

    def assign(
        self, solution: Any, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or a number past the last bin."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListedOptimum:
    """A solver, with the maps between its numbers and the instance's."""

    solver: Solver
    solver_types: Int[Table, "types+1"]
    instance_bins: Int[Table, "solver_bins+1"]
    instance_edges: Int[Table, " edges"]
    name: str = static()

    @classmethod
    def of(cls, solver: Solver, core: Core, sizes: SizeClass, method: Method) -> ListedOptimum:
        edges = padded(core.edges, entries(sizes.edges), fill=entries(sizes.edges) - 1)
        return narrowed(cls(solver, *renumberings(core, sizes, solver.types), edges, method.value))

    @property
    def footprint(self) -> Footprint:
        return self.solver.footprint

    def values(self, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""

        def solve(types: Array) -> Earned:
            return self._values(self._solve(types, None), types.shape[1])

        return self._in_groups(solve, arrivals.types)

    def values_and_uses(
        self, arrivals: Arrivals, ties: Words
    ) -> tuple[Earned, Int[Array, " edges"]]:
        """The values, and how often the optima use each edge, with ties broken at random."""

        def solve(group: tuple[Array, Words]) -> tuple[Earned, Array]:
            solution = self._solve(*group)
            values = self._values(solution, group[0].shape[1])
            return values, self.solver.edge_uses(solution)[:, None]

        values, uses = self._in_groups(solve, (arrivals.types, ties))
        edges = self.instance_edges[: len(uses)]
        totals = jnp.zeros(len(self.instance_edges), jnp.int32)
        return values, totals.at[edges].set(uses.sum(axis=1, dtype=jnp.int32)[: len(edges)])

    def matching(
        self, types: Int[Array, "steps sequences"], ties: Words | None = None
    ) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or -1. With `ties`, they are broken at random."""

        def solve(group: tuple[Array, Words | None]) -> Array:
            return self.solver.assign(self._solve(*group), take(self.solver_types, group[0] + 1))

        return take(self.instance_bins, self._in_groups(solve, (types, ties)))

    def _in_groups(self, solve: Callable[[Any], Any], inputs: Any) -> Any:
        return columns.in_groups(solve, inputs, self.footprint.group, fill=NO_ARRIVAL)

    def _values(self, solution: Any, sequences: int) -> Earned:
        return jax.tree.map(lambda part: part[:sequences], self.solver.values(solution))

    def _solve(self, types: Int[Array, "steps sequences"], ties: Words | None) -> Any:
        counts = columns.count_ids(self.solver_types, types, self.solver.types)
        return self.solver.solve(counts, ties)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnOptimum:
    """The interface of `ListedOptimum` for drawn arrivals. It counts by class, not by edge."""

    graphs: DrawnSolver
    classes: int = static()
    name = Method.DRAWN.value

    @property
    def footprint(self) -> Footprint:
        return self.graphs.footprint

    def values(self, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""
        return Earned(self._matched(arrivals).sum(axis=0, dtype=jnp.int32))

    def values_and_uses(
        self, arrivals: Arrivals, ties: Words
    ) -> tuple[Earned, Int[Array, "2 classes"]]:
        """The values, and for each class how many arrivals the optima place and how many came."""
        matched = self._matched(arrivals)
        types = arrivals.types[: len(matched)]
        # Nobody is counted in row 0, the lost arrivals in row 1 and the placed ones in row 2.
        cells = ((types >= 0) + matched.astype(jnp.int32)) * self.classes + jnp.maximum(types, 0)
        _, lost, placed = jnp.zeros(3 * self.classes, jnp.int32).at[cells].add(1).reshape(3, -1)
        return Earned(matched.sum(axis=0, dtype=jnp.int32)), jnp.stack([placed, placed + lost])

    def _matched(self, arrivals: Arrivals) -> Array:
        if arrivals.drawn is None:
            raise InputError(
                "Arrivals of a drawn instance bring their own neighbours, which type ids do not "
                "hold. Pass all that pure.sample returned."
            )
        steps = jax.tree.map(lambda part: part[: self.graphs.steps], arrivals.drawn)
        return columns.in_groups(self.graphs.matched, steps, self.footprint.group)


Optimum = ListedOptimum | DrawnOptimum
