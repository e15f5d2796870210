"""Give each arrival to the neighbour of largest gain less price. A heuristic.

A bin's price is the value that it would lose, in a model where bins fill independently. The model
is solved once before any sequence, and refreshed from the true occupancy where that is cheap.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.arrays import Table, narrowed
from jaxmatch.engine.batched import Unspread
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import FEWEST_NODES, SizeClass, entries, padded, power_of_two
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.priced.learning import (
    Counts,
    Forecast,
    check_learn,
    counted,
    forecast_of,
    open_minded,
)
from jaxmatch.policies.priced.levels import Ladders, Moves, ladders_of, stocks
from jaxmatch.policies.priced.margins import Own, Shared, best_margin
from jaxmatch.policies.priced.passes import Market, Outlook, revalued
from jaxmatch.policies.priced.refreshing import when_due
from jaxmatch.policies.priced.stages import Stages, stages_of
from jaxmatch.runtime.programs import program

STAGES = 32
SIZES = ((8, STAGES, 16), (4, 16, 12), (2, 8, 8))
"""Levels, stages and first passes. The first that stays within `FIRST_VISITS` is taken.

With fewer than a few stages for each level, the passes are unstable.
"""
FIRST_VISITS = 2**24
VISITS = 6_000  # Edges at each stage that one sequence's refreshes visit, up to `FEW_BINS`.
FEW_BINS = 16
AUTO = "auto"
FIRST_INERTIA = 0.7
INERTIA = 0.3
DEEP = 4
"""Past this capacity, a small change of price moves many arrivals, and the passes settle slowly."""
DEEP_PASSES = 64
DEEP_INERTIA = 3.0
LEARNING = 8  # The fewest refreshes of a sequence that learns.
NEVER = 2**31 - 1
ROUNDING = 1e-3  # Of a step, so that a stage which has just ended is past.


class Prices(NamedTuple):
    """What `prepare` returns.

    Attributes:
        market: The graph, its levels and its stages.
        values: What each bin earns from each stage on, as seen before the first arrival.
        factors: Ones, for each type.
        every: Arrivals between refreshes.
        passes: Passes in each refresh.
        present: The share of the horizon that the present arrival uses up.
        inertia: How much the old values count beside those of a pass.
        forecast: What the arrivals are compared with, if it learns or they are shuffled.
        block: Its length is the number of entries read at a time. None if nothing refreshes.
        offsets: What `tune` adds to the prices. Linear between evenly spaced times.
    """

    market: Market
    values: Float[Table, "stages+1 levels bins"]
    factors: Float[Table, " types"]
    every: Int[Table, ""]
    passes: Int[Table, ""]
    present: Float[Table, ""]
    inertia: Float[Table, ""]
    forecast: Forecast | None = None
    block: Table | None = None
    offsets: Float[Table, "knots bins"] | None = None

    @property
    def reads_sorted_weights(self) -> bool:
        return True


class State(NamedTuple):
    """The values as last refreshed, and the arrivals of each type where those matter."""

    values: Float[Array, "stages+1 levels bins"] | None
    counts: Counts | None


def check_options(refreshes: int | str, learn: int) -> tuple[int | None, bool]:
    if isinstance(refreshes, str) and refreshes != AUTO:
        raise InputError(f"refreshes is {refreshes!r}; give a whole number, or {AUTO}.")
    count = None if refreshes == AUTO else whole_number("refreshes", refreshes, 0, 10**9)
    return count, check_learn(learn, "refreshes", count)


def prepare(briefing: Briefing, refreshes: int | str, learn: int) -> Prices:
    total, learn = check_options(refreshes, learn)
    instance = open_minded(briefing.instance) if learn else briefing.instance
    horizon, whole_steps = instance.horizon, briefing.arrivals != "poisson"
    for most_levels, count, passes in SIZES:
        ladders, moves = ladders_of(
            instance, most_levels, horizon if whole_steps else 2 * horizon + 8
        )
        if moves.gains.size * count * passes <= FIRST_VISITS:
            break
    deep = instance.capacities.max() > DEEP
    if deep:
        passes = max(passes, min(DEEP_PASSES, FIRST_VISITS // max(moves.gains.size * count, 1)))
    stages, levels = stages_of(instance, count, whole_steps), moves.gains.shape[1]
    market = Market(ladders, moves, stages, instance.edge_types, instance.edge_bins)
    arrivals = math.ceil(briefing.instance.rates.sum().round(6))
    if total is None:
        total = min(max(_affordable(market), LEARNING * learn), arrivals)
    counting = learn or briefing.arrivals == "shuffled"
    tables = narrowed(
        Prices(
            market,
            values=np.zeros((stages.total + 1, levels, instance.bins)),
            factors=np.ones(instance.types),
            every=np.array(math.ceil(arrivals / total) if total else NEVER),
            passes=np.array(max(total // arrivals, 1)),
            present=np.array(whole_steps / horizon),
            inertia=np.array(DEEP_INERTIA if deep and not learn else INERTIA),
            forecast=forecast_of(instance, certain=not learn) if counting else None,
        )
    )
    sizes = size_class([instance])
    first = tables._replace(every=np.array(1), passes=np.array(passes), forecast=None)
    first = pad(narrowed(first._replace(inertia=np.array(FIRST_INERTIA))), sizes)
    values = _first_values(first, quick=sizes.coarse)
    return tables._replace(values=np.asarray(values)[tuple(map(slice, tables.values.shape))])


def _affordable(market: Market) -> int:
    """How many refreshes are worth their time. Among many bins, the state of one tells little."""
    # On average half of the stages are still to come. Levels share much of their work.
    visits = math.sqrt(market.moves.gains.shape[1]) * max(np.diff(market.stages.spans).sum(), 1) / 2
    return int(VISITS * min(FEW_BINS / len(market.ladders.top), 1) ** 2 / visits)


def pad(tables: Prices, sizes: SizeClass) -> Prices:
    ladders, moves, stages, types, bins = jax.tree.map(np.asarray, tables.market)
    levels, count = power_of_two(tables.values.shape[1]), power_of_two(stages.total, STAGES)
    edges, length = entries(sizes.edges), entries(max(len(stages.edges), sizes.edges))
    market = Market(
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
    # The smallest classes have one program, whether or not an instance of theirs refreshes.
    refreshing = tables.every < NEVER or sizes.stacked or sizes.bins <= FEWEST_NODES
    return tables._replace(
        market=market,
        offsets=jax.tree.map(lambda rows: padded(rows, len(rows), sizes.bins), tables.offsets),
        values=padded(np.asarray(tables.values), count + 1, levels, sizes.bins),
        factors=padded(np.asarray(tables.factors), sizes.types),
        block=np.empty((_block(sizes), 0), bool) if refreshing else None,
        forecast=tables.forecast and tables.forecast.padded(sizes),
    )


def start(tables: Prices, key: Array) -> State:
    if tables.block is None:
        return State(None, None)
    return State(jnp.asarray(tables.values), tables.forecast and tables.forecast.no_counts())


def step(tables: Prices, state: State, arrival: Arrival) -> tuple[State, Array]:
    state, shared, own = refreshed(tables, state, arrival)
    return state, arrival._scan(best_margin, shared, own)


def refreshed(tables: Prices, state: State, arrival: Arrival) -> tuple[State, Shared, Own]:
    """`state`, brought up to date if a refresh is due, and what the margins are read from."""
    market, forecast, counts = tables.market, tables.forecast, counted(state.counts, arrival)

    def refresh(values: Array, occupancy: Occupancy, time: Array) -> Array:
        time += tables.present
        factors = forecast.factors(counts, time) if forecast else jnp.asarray(tables.factors)
        left = stocks(market.ladders, occupancy, arrival._graph.unit)
        shared = market, tables.passes, tables.inertia, tables.block
        return revalued(shared, values, Outlook(time + tables.present * ROUNDING, left, factors))

    values = jnp.asarray(tables.values)
    if state.values is not None:
        values = when_due(refresh, state.values, arrival, tables.every)
        state = State(values, counts)
    own = Unspread(values), *market.stages.locate(arrival.time + tables.present)
    return state, (market.ladders, tables.offsets), own


@program()
def _first_values(tables: Prices) -> Float[Array, "stages+1 levels bins"]:
    outlook = Outlook(jnp.float32(0), tables.market.ladders.top, tables.factors)
    shared = tables.market, tables.passes, tables.inertia, tables.block
    return revalued(shared, tables.values, outlook)


def _block(sizes: SizeClass) -> int:
    return min(max(power_of_two(sizes.cheap_edges) // 64, 16), 512)


POLICY = Policy(
    "mean-field",
    PaddedStep(step, pad, start),
    start,
    prepare,
    options={"refreshes": AUTO, "learn": 0},
    takes_drawn=False,
    summary="A heuristic: the largest gain less what the bin would earn later.",
)
