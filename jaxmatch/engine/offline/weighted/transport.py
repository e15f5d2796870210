"""The transportation problem: maximum-weight matching into bins with capacities.

`phases.py` runs the primal-dual (Hungarian) method. This file stores its matching, as a flow on
each edge. `Primal`, in `graph.py`, describes the operations that the method needs. A path carries
as many arrivals as it can at once, so no bin or type is ever split into copies.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import IN_RANGE, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.flow.solver import EdgeValues, FlowSolver
from jaxmatch.engine.offline.weighted.adjacency import WeightedAdjacency
from jaxmatch.engine.offline.weighted.graph import (
    AugmentingPaths,
    BinValues,
    Duals,
    Ranks,
    TypeValues,
    WeightedGraph,
)
from jaxmatch.engine.offline.weighted.phases import heaviest
from jaxmatch.engine.offline.weighted.prices import INFINITE, Price, least
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.runtime.batches import Footprint


class EdgeFlows(NamedTuple):
    """The flow on each edge, which cells of `by_type` have any, and each node's total."""

    arrivals: EdgeValues
    used: Bool[Array, "rows width sequences"]
    placed: TypeValues
    filled: BinValues


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TransportSolver:
    """Implements `Solver`, from `solve` to `assign`, and `Primal`, from `empty` on.

    A solution is the flow on each edge. The unweighted solver `flow` is kept only to read it out.
    """

    graph: WeightedGraph
    by_type: WeightedAdjacency
    flow: FlowSolver

    @classmethod
    def of(
        cls,
        graph: WeightedGraph,
        core: Core,
        sizes: SizeClass,
        capacities: Int[np.ndarray, " bins"],
    ) -> TransportSolver:
        ends = core.edge_types, core.edge_bins
        by_type = WeightedAdjacency.of(*ends, graph.weights, graph.types, sizes.degree, sizes)
        return cls(graph, by_type, FlowSolver.of(core, sizes, capacities))

    @property
    def types(self) -> int:
        return self.graph.types

    @property
    def footprint(self) -> Footprint:
        nodes = self.types + self.graph.bins
        return Footprint(0, 112 * nodes + 24 * self.graph.spare_edge, shared_group())

    def solve(self, counts: TypeValues, ties: Words | None) -> EdgeValues:
        return heaviest(self, counts, ties).arrivals[: len(self.flow.edge_bins)]

    def values(self, flows: EdgeValues) -> Earned:
        units = self.graph.units.at(columns.row_numbers(len(flows)))
        return Earned(flows.sum(axis=0, dtype=jnp.int32), _times(units, flows).total())

    def edge_uses(self, flows: EdgeValues) -> Int[Array, " edges"]:
        return self.flow.edge_uses(flows)

    def assign(
        self, flows: EdgeValues, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return self.flow.assign(flows, types)

    def empty(self, width: int) -> EdgeFlows:
        lengths = self.graph.spare_edge + 1, self.types, self.graph.bins
        arrivals, placed, filled = (jnp.zeros((length, width), jnp.int32) for length in lengths)
        used = jnp.zeros((*self.by_type.edges.shape, width), bool)
        return EdgeFlows(arrivals, used, placed, filled)

    def loads(self, flows: EdgeFlows) -> tuple[TypeValues, BinValues]:
        return flows.placed, flows.filled

    def least_margins(self, flows: EdgeFlows, bids: Price) -> Price:
        lists = self.by_type

        def margins() -> Price:
            return lists.weights.minus(bids.each(lists.far)).where(flows.used)

        return least(margins, lists.least, lists.near, self.graph.wide)

    def exits(self, flows: EdgeFlows, duals: Duals, seeds: Array) -> tuple[TypeValues, Ranks]:
        lists = self.by_type
        totals = duals.bids.each(lists.far).plus(duals.prices.each(lists.near))
        tight = flows.used & totals.equals(lists.weights)
        cells = jnp.where(tight, lists.far(duals.rounds), INFINITE)
        rounds = lists.least(cells)
        return rounds, lists.first((cells == lists.near(rounds)) & (cells < INFINITE), seeds)

    def augmented(
        self, flows: EdgeFlows, paths: AugmentingPaths, unplaced: TypeValues, room: BinValues
    ) -> EdgeFlows:
        graph, types, bins = self.graph, self.types, self.graph.bins
        # The amount on each path is its bottleneck: the least room, flow or supply along it.
        leaving = paths.on_path & (paths.exits < graph.spare_edge)
        wanted_types = take(graph.edge_types, paths.wanted)
        limits = jnp.where(leaving, columns.read(flows.arrivals, paths.exits), unplaced)
        entering = columns.least(room, jnp.where(paths.starts, wanted_types, types), types)
        roots = jnp.where(paths.on_path, paths.roots, types)
        amounts = columns.least(jnp.minimum(limits, entering), roots, types)
        amounts = jnp.where(paths.on_path, columns.read(amounts, paths.roots), 0)

        # A bin that loses arrivals takes as many over its wanted edge, if it has one.
        given_up = jnp.where(leaving, amounts, 0)
        exit_bins = jnp.minimum(take(graph.edge_bins, paths.exits), bins - 1)
        emptied = _added(jnp.zeros_like(room), exit_bins, given_up)
        refilled = (paths.starts | (emptied > 0)) & (wanted_types < types)
        givers = jnp.minimum(wanted_types, types - 1)
        taken = jnp.where(refilled, columns.read(amounts, givers), 0)
        arrivals = _added(_added(flows.arrivals, paths.exits, -given_up), paths.wanted, taken)
        used = take(arrivals, self.by_type.edges) > 0
        placed = _added(flows.placed - given_up, givers, taken)
        return EdgeFlows(arrivals, used, placed, flows.filled + taken - emptied)


def _added(table: Int[Array, "rows sequences"], rows: Array, amounts: Array) -> Array:
    return table.at[rows, jnp.arange(table.shape[1], dtype=jnp.int32)].add(amounts, **IN_RANGE)


def _times(amount: Amount, count: Array) -> Amount:
    """`amount` × `count`, for counts ≥ 0, by long multiplication in 16-bit halves."""
    low, times = jnp.asarray(amount.low), count.astype(jnp.uint32)
    top = amount.high * count + ((low >> 16) * (times >> 16)).astype(jnp.int32)
    product = Amount(top, (low & 0xFFFF) * (times & 0xFFFF))
    for middle in ((low >> 16) * (times & 0xFFFF), (low & 0xFFFF) * (times >> 16)):
        product = product.plus(Amount((middle >> 16).astype(jnp.int32), middle << 16))
    return product
