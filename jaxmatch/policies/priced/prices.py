"""The tables of `mean-field`, and their padding to a size class."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.sizes import FEWEST_NODES, SizeClass, entries, padded, power_of_two
from jaxmatch.policies.priced.curves import NO_DEMAND, Curves, Demand
from jaxmatch.policies.priced.learning import Forecast
from jaxmatch.policies.priced.levels import Ladders, Moves
from jaxmatch.policies.priced.passes import Market
from jaxmatch.policies.priced.stages import Stages

STAGES = 32
NEVER = np.array(2**31 - 1, np.int32)


class Large(NamedTuple):
    """What prices the large bins, and the arrivals between its refreshes.

    Once padded, `every` is None if the program need not hold a refresh.
    """

    demand: Demand
    curves: Curves
    every: Int[Table, ""] | None


class Prices(NamedTuple):
    """What `prepare` returns.

    Attributes:
        market: The graph, its levels and its stages.
        values: What each small bin earns from each stage on, as seen before the first arrival.
            Once padded, it is None if there is no such bin.
        factors: Ones, for each type.
        every: Arrivals between refreshes of the values.
        passes: Passes in each refresh.
        present: The share of the horizon that the present arrival uses up.
        inertia: How much the old values count beside those of a pass.
        forecast: What the arrivals are compared with, if it learns or they are shuffled.
        block: Its length is the number of entries read at a time. None if no values refresh.
        offsets: What `tune` adds to the prices. Linear between evenly spaced times.
        large: None if no bin is large.
        afresh: Whether a refresh solves the whole horizon from empty bins, and so only learns.
    """

    market: Market
    values: Any
    factors: Float[Table, " types"]
    every: Int[Table, ""]
    passes: Int[Table, ""]
    present: Float[Table, ""]
    inertia: Float[Table, ""]
    forecast: Forecast | None = None
    block: Table | None = None
    offsets: Float[Table, "knots bins"] | None = None
    large: Large | None = None
    afresh: Bool[Table, ""] | None = None

    @property
    def reads_sorted_weights(self) -> bool:
        return True


def pad(tables: Prices, sizes: SizeClass) -> Prices:
    """What an instance never uses is dropped, and so not compiled, unless it is in a stack."""
    market, large = _padded_market(tables.market, sizes), tables.large
    shape = len(market.stages.bounds), market.moves.gains.shape[1], sizes.bins
    has_values = large is None or tables.market.bins.size > 0 or sizes.stacked
    # The smallest classes have one program, whether or not an instance of theirs refreshes.
    refreshing = tables.every < NEVER or sizes.stacked or sizes.bins <= FEWEST_NODES
    if large is None and sizes.stacked and sizes.capacities:
        large = Large(NO_DEMAND, Curves.blank(NO_DEMAND), NEVER)
    return tables._replace(
        market=market,
        offsets=jax.tree.map(lambda rows: padded(rows, len(rows), sizes.bins), tables.offsets),
        values=padded(np.asarray(tables.values), *shape) if has_values else None,
        factors=padded(np.asarray(tables.factors), sizes.types),
        block=np.empty((_block(sizes), 0), bool) if refreshing and has_values else None,
        forecast=None if tables.forecast is None else tables.forecast.padded(sizes),
        large=None if large is None else _padded_large(large, sizes),
    )


def _padded_market(market: Market, sizes: SizeClass) -> Market:
    ladders, moves, stages, types, bins = jax.tree.map(np.asarray, market)
    levels, count = power_of_two(moves.gains.shape[1]), power_of_two(stages.total, STAGES)
    edges, length = entries(sizes.edges), entries(max(len(stages.edges), sizes.edges))
    return Market(
        Ladders(*(padded(part, sizes.bins) for part in ladders)),
        Moves(*(padded(part, edges, levels) for part in moves)),
        Stages(
            stages.total,
            padded(stages.bounds, count + 1),
            padded(stages.spans, count),
            padded(stages.scales, count),
            padded(stages.edges, length),
            padded(stages.rates, length),
        ),
        padded(types, edges),
        padded(bins, edges),
    )


def _padded_large(large: Large, sizes: SizeClass) -> Large:
    demand, curves, every = jax.tree.map(np.asarray, large)
    demand = demand.padded(sizes)
    curves = jax.tree.map(lambda own, like: padded(own, *like.shape), curves, Curves.blank(demand))
    return Large(demand, curves, every if every < NEVER or sizes.stacked else None)


def _block(sizes: SizeClass) -> int:
    return min(max(power_of_two(sizes.cheap_edges) // 64, 16), 512)
