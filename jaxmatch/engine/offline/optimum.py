"""The offline optimum of a batch of sequences, by the solver that suits the instance."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, narrowed, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals, head_width
from jaxmatch.engine.offline.auction.solver import AuctionSolver
from jaxmatch.engine.offline.bound.solver import BoundSolver
from jaxmatch.engine.offline.core import Core, core_of, renumberings
from jaxmatch.engine.offline.drawn.solver import DrawnSolver, extra_rows
from jaxmatch.engine.offline.flow.solver import FlowSolver
from jaxmatch.engine.offline.sliced.solver import SlicedSolver
from jaxmatch.engine.offline.weighted.assignment import AssignmentSolver
from jaxmatch.engine.offline.weighted.market import Market
from jaxmatch.engine.offline.weighted.transport import TransportSolver
from jaxmatch.engine.sizes import FEWEST_STEPS, SizeClass, entries, padded, rounded
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import Footprint

AUCTION_LOAD = 100
"""The auction places one arrival per type per round. Past this many, the flow solver is faster."""
SLICED_DEGREE = 3


class Solver(Protocol):
    """What each solver of listed instances offers. A solution's form is the solver's own."""

    @property
    def types(self) -> int:
        """The padded number of types. As a type's number, it stands for nobody."""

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

    @classmethod
    def of(cls, solver: Solver, core: Core, sizes: SizeClass) -> ListedOptimum:
        edges = padded(core.edges, entries(sizes.edges), fill=entries(sizes.edges) - 1)
        return narrowed(cls(solver, *renumberings(core, sizes, solver.types), edges))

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
        """The same, and how often the optima use each edge, with ties broken at random."""

        def solve(group: tuple[Array, Words]) -> tuple[Earned, Array]:
            solution = self._solve(*group)
            values = self._values(solution, group[0].shape[1])
            return values, self.solver.edge_uses(solution)[:, None]

        values, uses = self._in_groups(solve, (arrivals.types, ties))
        edges = self.instance_edges[: len(uses)]
        totals = jnp.zeros(len(self.instance_edges), jnp.int32)
        return values, totals.at[edges].set(uses.sum(axis=1, dtype=jnp.int32)[: len(edges)])

    def matching(self, types: Int[Array, "steps sequences"]) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or -1."""

        def solve(types: Array) -> Array:
            return self.solver.assign(self._solve(types, None), take(self.solver_types, types + 1))

        return take(self.instance_bins, self._in_groups(solve, types))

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
    """The same interface for drawn arrivals, with classes in the place of edges."""

    graphs: DrawnSolver
    classes: int = static()

    @property
    def footprint(self) -> Footprint:
        return self.graphs.footprint

    def values(self, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""
        return Earned(self._matched(arrivals).sum(axis=0, dtype=jnp.int32))

    def values_and_uses(
        self, arrivals: Arrivals, ties: Words
    ) -> tuple[Earned, Int[Array, "2 classes"]]:
        """The same, then how many arrivals of each class the optima place, and how many came."""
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


def listed_optima(
    instances: Sequence[Instance], sizes: SizeClass, steps: int = 0
) -> list[ListedOptimum]:
    """One kind of solver for all of `instances`."""
    load = max(np.minimum(one.rates, one.degrees).max() for one in instances)
    weighted = any(map(_weights_matter, instances))
    return [listed_optimum(instance, sizes, load, weighted) for instance in instances]


def listed_optimum(
    instance: Instance, sizes: SizeClass, load: float, weighted: bool = False
) -> ListedOptimum:
    """The solver that suits `instance`, if no type fills many more than `load` bins."""
    core = core_of(instance)
    kind = solver_kind(instance, core, sizes, load, weighted)
    solver: Solver
    if kind is BoundSolver:
        solver = BoundSolver.of(core, sizes, instance)
    elif kind is Market:
        market = Market.of(core, sizes, instance.capacities, instance._units.weights)
        if sizes.capacities:
            solver = TransportSolver.of(market, core, sizes, instance.capacities)
        else:
            solver = AssignmentSolver(market)
    elif kind is FlowSolver:
        solver = FlowSolver.of(core, sizes, instance.capacities)
    else:
        solver = kind.of(core, sizes)
    return ListedOptimum.of(solver, core, sizes)


def solver_kind(
    instance: Instance, core: Core, sizes: SizeClass, load: float, weighted: bool = False
) -> Any:
    """The class of that solver. `Market` stands for both of the weighted ones."""
    if instance.budgets is not None:
        return BoundSolver
    if weighted or _weights_matter(instance):
        return Market
    if sizes.capacities or load > AUCTION_LOAD:
        return FlowSolver
    # A sliced phase costs by the edge. An auction costs by the node, more so out of cache.
    nodes = len(core.types) + len(core.bins)
    sparse = len(core.edges) <= nodes * SLICED_DEGREE * (1 if nodes < 8192 else 3)
    return SlicedSolver if sparse and not sizes.coarse else AuctionSolver


def load_of(instance: Instance, arrivals: Int[np.ndarray, " steps"]) -> float:
    """The most bins that the `arrivals` of one type could fill."""
    counts = np.bincount(arrivals + 1, minlength=instance.types + 1)[1:]
    return np.minimum(counts, instance.degrees).max()


def _weights_matter(instance: Instance) -> bool:
    """Equal weights are one unit each, so the number matched is also the value."""
    return instance.weights is not None and bool((instance._units.weights != 1).any())


def drawn_optima(
    instances: Sequence[DrawnInstance], sizes: SizeClass, steps: int
) -> list[DrawnOptimum]:
    """Solvers for sequences of up to `steps` arrivals."""
    extra = rounded(max(128, *map(extra_rows, instances))) * (sizes.degree > head_width(sizes))
    shape = sizes.bins, rounded(max(steps, FEWEST_STEPS)), extra
    return [
        DrawnOptimum(DrawnSolver(np.array(instance.bins, np.int32), *shape), sizes.types)
        for instance in instances
    ]
