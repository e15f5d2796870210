"""The weighted solver for bins with capacities, which records the arrivals on each edge.

A path moves as many arrivals as it can at once, so neither a capacity nor a rate is ever split
into copies.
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
from jaxmatch.engine.offline.weighted.lists import Lists
from jaxmatch.engine.offline.weighted.market import (
    BinValues,
    Market,
    Moves,
    Quotes,
    Ranks,
    TypeValues,
)
from jaxmatch.engine.offline.weighted.phases import heaviest
from jaxmatch.engine.offline.weighted.prices import BEYOND, Price, least
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.runtime.batches import Footprint


class Flows(NamedTuple):
    """The arrivals on each edge, and which cells of the types' lists have any."""

    arrivals: EdgeValues
    used: Bool[Array, "rows width sequences"]
    placed: TypeValues
    filled: BinValues


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TransportSolver:
    """A `Solver` and its own `Ledger`. A solution is a flow, which `flow` reads out."""

    market: Market
    by_type: Lists
    flow: FlowSolver

    @classmethod
    def of(
        cls, market: Market, core: Core, sizes: SizeClass, capacities: Int[np.ndarray, " bins"]
    ) -> TransportSolver:
        ends = core.edge_types, core.edge_bins
        by_type = Lists.of(*ends, market.weights, market.types, sizes.degree, sizes)
        return cls(market, by_type, FlowSolver.of(core, sizes, capacities))

    @property
    def types(self) -> int:
        return self.market.types

    @property
    def footprint(self) -> Footprint:
        nodes = self.types + self.market.bins
        return Footprint(0, 112 * nodes + 24 * self.market.spare_edge, shared_group())

    def solve(self, counts: TypeValues, ties: Words | None) -> EdgeValues:
        return heaviest(self, counts, ties).arrivals[: len(self.flow.edge_bins)]

    def values(self, flows: EdgeValues) -> Earned:
        units = self.market.units.at(columns.row_numbers(len(flows)))
        return Earned(flows.sum(axis=0, dtype=jnp.int32), _times(units, flows).total())

    def edge_uses(self, flows: EdgeValues) -> Int[Array, " edges"]:
        return self.flow.edge_uses(flows)

    def assign(
        self, flows: EdgeValues, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return self.flow.assign(flows, types)

    def empty(self, width: int) -> Flows:
        lengths = self.market.spare_edge + 1, self.types, self.market.bins
        arrivals, placed, filled = (jnp.zeros((length, width), jnp.int32) for length in lengths)
        return Flows(arrivals, jnp.zeros((*self.by_type.edges.shape, width), bool), placed, filled)

    def loads(self, flows: Flows) -> tuple[TypeValues, BinValues]:
        return flows.placed, flows.filled

    def least_margins(self, flows: Flows, bids: Price) -> Price:
        lists = self.by_type

        def margins() -> Price:
            return lists.weights.minus(bids.each(lists.far)).where(flows.used)

        return least(margins, lists.least, lists.near, self.market.wide)

    def exits(self, flows: Flows, quotes: Quotes, seeds: Array) -> tuple[TypeValues, Ranks]:
        lists = self.by_type
        totals = quotes.bids.each(lists.far).plus(quotes.prices.each(lists.near))
        tight = flows.used & totals.equals(lists.weights)
        cells = jnp.where(tight, lists.far(quotes.rounds), BEYOND)
        rounds = lists.least(cells)
        return rounds, lists.first((cells == lists.near(rounds)) & (cells < BEYOND), seeds)

    def moved(self, flows: Flows, moves: Moves, unplaced: TypeValues, room: BinValues) -> Flows:
        market, types, bins = self.market, self.types, self.market.bins
        leaving = moves.passed & (moves.exits < market.spare_edge)
        wanted_types = take(market.edge_types, moves.wanted)
        limits = jnp.where(leaving, columns.read(flows.arrivals, moves.exits), unplaced)
        entering = columns.least(room, jnp.where(moves.starts, wanted_types, types), types)
        roots = jnp.where(moves.passed, moves.roots, types)
        amounts = columns.least(jnp.minimum(limits, entering), roots, types)
        amounts = jnp.where(moves.passed, columns.read(amounts, moves.roots), 0)

        # A bin that loses arrivals takes as many from the type that it wants, if there is one.
        given_up = jnp.where(leaving, amounts, 0)
        exit_bins = jnp.minimum(take(market.edge_bins, moves.exits), bins - 1)
        emptied = _added(jnp.zeros_like(room), exit_bins, given_up)
        refilled = (moves.starts | (emptied > 0)) & (wanted_types < types)
        givers = jnp.minimum(wanted_types, types - 1)
        taken = jnp.where(refilled, columns.read(amounts, givers), 0)
        arrivals = _added(_added(flows.arrivals, moves.exits, -given_up), moves.wanted, taken)
        used = take(arrivals, self.by_type.edges) > 0
        placed = _added(flows.placed - given_up, givers, taken)
        return Flows(arrivals, used, placed, flows.filled + taken - emptied)


def _added(table: Int[Array, "rows sequences"], rows: Array, amounts: Array) -> Array:
    return table.at[rows, jnp.arange(table.shape[1], dtype=jnp.int32)].add(amounts, **IN_RANGE)


def _times(amount: Amount, count: Array) -> Amount:
    """The product with counts that are not negative."""
    low, times = jnp.asarray(amount.low), count.astype(jnp.uint32)
    top = amount.high * count + ((low >> 16) * (times >> 16)).astype(jnp.int32)
    product = Amount(top, (low & 0xFFFF) * (times & 0xFFFF))
    for middle in ((low >> 16) * (times & 0xFFFF), (low & 0xFFFF) * (times >> 16)):
        product = product.plus(Amount((middle >> 16).astype(jnp.int32), middle << 16))
    return product
