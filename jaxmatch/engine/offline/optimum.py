"""The offline optimum of a batch of sequences, by the solver that suits the instance."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine import columns as lanes
from jaxmatch.engine.arrays import Table, narrowed, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.offline.auction import drawn as drawn_solver
from jaxmatch.engine.offline.core import core_of
from jaxmatch.engine.offline.flow.solver import FlowSolver
from jaxmatch.engine.offline.owners import SlicedSolver, UnitSolver, unit_solver
from jaxmatch.engine.offline.sliced.solver import BLOCK
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import (
    Footprint,
    batch_jit,
    separate_lanes,
    shared_lanes,
    sliced_lanes,
)

AUCTION_LOAD = 100
"""The auction places one arrival per type per round. Past this many, the flow solver is faster."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListedOptimum:
    """A solver, with the maps between its numbers and the instance's."""

    solver: UnitSolver | FlowSolver
    solver_types: Int[Table, "types+1"]
    instance_bins: Int[Table, "solver_bins+1"]
    instance_edges: Int[Table, " solver_edges"]
    edges: int = static()
    width: int = static()

    @batch_jit()
    def sizes(self, arrivals: Arrivals) -> Int[Array, " sequences"]:
        """The size of each optimum."""

        def solve(types: Array) -> Array:
            return self.solver.sizes(self._solve(types, None))[: types.shape[1]]

        return lanes.in_groups(solve, arrivals.types, self.width)

    @batch_jit()
    def uses(self, arrivals: Arrivals, ties: Words) -> Int[Array, " edges"]:
        """How often the optima use each edge, with ties broken at random."""

        def solve(group: tuple[Array, Words]) -> Array:
            return self.solver.edge_uses(self._solve(*group))[:, None]

        uses = lanes.in_groups(solve, (arrivals.types, ties), self.width).sum(1, dtype=jnp.int32)
        return jnp.zeros(self.edges, jnp.int32).at[self.instance_edges].set(uses)

    @batch_jit()
    def matching(self, types: Int[Array, "sequences steps"]) -> Int[Array, "sequences steps"]:
        """The bin of each arrival, or -1."""

        def solve(types: Array) -> Array:
            return self.solver.assign(self._solve(types, None), take(self.solver_types, types + 1))

        return take(self.instance_bins, lanes.in_groups(solve, types.T, self.width)).T

    def _solve(self, types: Int[Array, "steps lanes"], ties: Words | None) -> Array:
        counts = lanes.count(take(self.solver_types, types + 1), self.solver.types)
        return self.solver.solve(counts, ties)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnOptimum:
    """The same interface for drawn arrivals, with classes in the place of edges."""

    bins: int = static()
    classes: int = static()
    width: int = static()

    def sizes(self, arrivals: Arrivals) -> Int[np.ndarray, " sequences"]:
        """The size of each optimum."""
        return self._matched(arrivals).sum(axis=0)

    def uses(self, arrivals: Arrivals, ties: Words) -> Int[np.ndarray, "2 classes"]:
        """How many arrivals of each class the optima place, and how many came."""
        types = np.asarray(arrivals.types)
        groups = (types[self._matched(arrivals)], types[types >= 0])
        return np.stack([np.bincount(group, minlength=self.classes) for group in groups])

    def _matched(self, arrivals: Arrivals) -> np.ndarray:
        assert arrivals.drawn is not None
        rows = drawn_solver.tail_rows(arrivals.drawn, self.bins)
        return np.asarray(
            drawn_solver.matched_arrivals(arrivals.drawn, self.bins, rows, self.width)
        )


Optimum = ListedOptimum | DrawnOptimum


def make_optimum(instance: AnyInstance) -> Optimum | None:
    """Prepare the solver of `instance`. None means that no edge can be used."""
    if isinstance(instance, DrawnInstance):
        width = separate_lanes(instance.horizon + instance.bins)
        return DrawnOptimum(instance.bins, len(instance.degrees), width)
    return listed_optimum(instance, instance.rates)


def listed_optimum(instance: Instance, load: np.ndarray) -> ListedOptimum | None:
    """Prepare the solver that suits about `load` arrivals of each type."""
    core = core_of(instance)
    if not core.edges.size:
        return None
    solver: UnitSolver | FlowSolver
    if instance.capacities.max() > 1 or np.minimum(load, instance.degrees).max() > AUCTION_LOAD:
        solver = FlowSolver.of(core, instance.capacities)
    else:
        solver = unit_solver(core)
    solver_types = np.full(instance.types + 1, len(core.types))
    solver_types[core.types + 1] = np.arange(len(core.types))
    bins = np.append(core.bins, -1)
    width = sliced_lanes(instance.edges) if isinstance(solver, SlicedSolver) else shared_lanes()
    return narrowed(ListedOptimum(solver, solver_types, bins, core.edges, instance.edges, width))


def footprint(instance: AnyInstance, optimum: Optimum | None, steps: int) -> Footprint:
    """About how much memory one sequence takes while it is sampled and solved."""
    if isinstance(instance, DrawnInstance):
        assert optimum is not None
        partial = instance.degrees < instance.bins
        neighbours = int(instance.rates[partial] @ instance.degrees[partial])
        return Footprint(64 * steps, 48 * (neighbours + steps + instance.bins), optimum.width)
    nodes, held = instance.types + instance.bins, 12 * steps + instance.bins
    if not isinstance(optimum, ListedOptimum):
        return Footprint(held, 0, 1)
    if isinstance(optimum.solver, SlicedSolver):
        return Footprint(held, 8 * nodes + 2 * instance.edges, optimum.width, BLOCK)
    per_edge = 64 if isinstance(optimum.solver, FlowSolver) else 4
    return Footprint(held, 24 * nodes + per_edge * instance.edges, optimum.width)
