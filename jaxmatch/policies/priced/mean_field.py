"""Give each arrival to the neighbour of largest gain less price. A heuristic.

A bin's price is the value that it would lose, in a model where bins fill independently. A small
bin is valued level by level (`passes`), and a large one by a curve over its stock (`curves`). The
model is solved once before any sequence, and refreshed from the true occupancy where that is cheap.
Bins that come back have a model of their own (`returning`).

For a small bin, a forward pass finds the chance of each amount left over time. A backward pass
credits it with what its margin, gain − price, adds to the best margin elsewhere, and the passes
alternate. In a large bin the last of s places is worth the s-th largest value among the arrivals
still to come, where a value is the gain less the best margin elsewhere. Those margins come from a
smoothed solution of the basic LP.

Two limits of the model: a curve takes its rivals' prices as nearly certain, which in bins of 20
places with three types each costs up to 0.3% beside valuing them as small bins. And under disposal
with two or three places in a bin, the passes value only the room.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.arrays import narrowed
from jaxmatch.engine.batched import Unspread
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.priced import prices
from jaxmatch.policies.priced.curves import Curves, redrawn
from jaxmatch.policies.priced.learning import (
    Counts,
    check_learn,
    counted,
    forecast_of,
    halving_sum,
    open_minded,
)
from jaxmatch.policies.priced.levels import stocks
from jaxmatch.policies.priced.margins import Own, Reading, Shared, best_margin
from jaxmatch.policies.priced.passes import Outlook, revalued
from jaxmatch.policies.priced.prices import NEVER, Prices
from jaxmatch.policies.priced.pricing import first_prices
from jaxmatch.policies.priced.refreshing import when_due
from jaxmatch.policies.priced.returning.costs import CostTable, choose

AUTO = "auto"
LEARNING = 8  # The fewest refreshes of a sequence that learns.
ROUNDING = 1e-3  # Of a step, so that a stage which has just ended is past.
DISPOSAL_PLACES = 3
"""The passes value only the room of a bin of several places, and a curve also what it may drop."""
AHEAD = 1.5  # How far a refresh draws the curves, over the expected time until the next.


class State(NamedTuple):
    """The values and curves, if they refresh, and the arrivals of each type, if those matter."""

    values: Float[Array, "stages+1 levels bins"] | None
    counts: Counts | None
    curves: Curves | None = None


def check_options(refreshes: int | str, learn: int) -> tuple[int | None, bool]:
    if isinstance(refreshes, str) and refreshes != AUTO:
        raise InputError(f"refreshes is {refreshes!r}; give a whole number, or {AUTO}.")
    count = None if refreshes == AUTO else whole_number("refreshes", refreshes, 0, 10**9)
    return count, check_learn(learn, "refreshes", count)


def prepare(briefing: Briefing, refreshes: int | str, learn: int) -> Prices | CostTable:
    asked, learn = check_options(refreshes, learn)
    if briefing.instance.durations is None and briefing.instance.shifts is None:
        return prices_of(briefing, asked, learn)
    if learn or asked:
        raise InputError(
            f"The option {'learn' if learn else 'refreshes'} is not built for durations or shifts, "
            "where bins are priced once, before the first arrival. Leave it out."
        )
    return CostTable.of(briefing.instance, briefing.arrivals != "poisson")


def prices_of(briefing: Briefing, asked: int | None, learn: bool) -> Prices:
    """The tables for bins that only fill, with `asked` refreshes, or None for the usual number."""
    instance = open_minded(briefing.instance) if learn else briefing.instance
    places = DISPOSAL_PLACES if instance.disposal else MAX_CAPACITY
    tables, affordable = first_prices(instance, briefing.arrivals != "poisson", places)
    arrivals = math.ceil(briefing.instance.rates.sum().round(6))

    def refreshes_of(usual: int) -> int:
        return min(max(usual, LEARNING * learn), arrivals) if asked is None else asked

    def every(total: int) -> np.ndarray:
        return np.array(math.ceil(arrivals / total)) if total else NEVER

    # A refresh would take a bin that is full of light arrivals for lost, though it can drop them.
    afresh = instance.disposal and instance.has_capacities
    total = refreshes_of(0 if afresh else affordable.values)
    counting = learn or briefing.arrivals == "shuffled"
    large = tables.large
    if large is not None:
        large = large._replace(every=every(refreshes_of(affordable.curves)))
    return narrowed(
        tables._replace(
            every=every(total),
            passes=np.array(max(total // arrivals, 1)),
            forecast=forecast_of(instance, certain=not learn) if counting else None,
            large=large,
            afresh=np.array(afresh),
        )
    )


def pad(tables: Prices | CostTable, sizes: SizeClass) -> Prices | CostTable:
    return tables.padded(sizes) if isinstance(tables, CostTable) else prices.pad(tables, sizes)


def start(tables: Prices | CostTable, key: Array) -> State:
    if isinstance(tables, CostTable):
        return State(None, None)
    large = tables.large
    values = None if tables.block is None else tables.values
    curves = None if large is None or large.every is None else large.curves
    if values is None and curves is None:
        return State(None, None)
    counts = None if tables.forecast is None else tables.forecast.no_counts()
    return jax.tree.map(jnp.asarray, State(values, counts, curves))


def step(tables: Prices | CostTable, state: State, arrival: Arrival) -> tuple[State, Array]:
    if isinstance(tables, CostTable):
        return state, choose(tables, arrival)
    state, shared, own = refreshed(tables, state, arrival)
    return state, arrival.scan(best_margin, shared, own)


def refreshed(tables: Prices, state: State, arrival: Arrival) -> tuple[State, Shared, Own]:
    """`state`, brought up to date if a refresh is due, and what the margins are read from."""
    market, forecast, unit = tables.market, tables.forecast, arrival.unit
    large: Any = tables.large
    values, counts, curves = state.values, counted(state.counts, arrival), state.curves

    def outlook(occupancy: Occupancy, time: Array) -> Outlook:
        time += tables.present
        factors = forecast.factors(counts, time) if forecast else jnp.asarray(tables.factors)
        time, left = time + tables.present * ROUNDING, stocks(market.ladders, occupancy, unit)
        if tables.afresh is not None and occupancy.held is not None:
            time = jnp.where(tables.afresh, 0, time)
            left = jnp.where(tables.afresh, market.ladders.top, left)
        return Outlook(time, left, factors)

    def revalue(values: Array, occupancy: Occupancy, time: Array) -> Array:
        seen = outlook(occupancy, time)
        if large is not None:  # To the passes, a large bin stands at level 1 until it is full.
            capped = jnp.where(large.demand.large, jnp.minimum(seen.stocks, 1), seen.stocks)
            seen = seen._replace(stocks=capped)
        return revalued((market, tables.passes, tables.inertia, tables.block), values, seen)

    def redraw(curves: Curves, occupancy: Occupancy, time: Array) -> Curves:
        expected = halving_sum(large.demand.forecast.after(0))
        until = time + AHEAD * large.every.astype(jnp.float32) / expected
        doubts = forecast.doubts(counts, time + tables.present) if forecast else None
        return redrawn(large.demand, curves, outlook(occupancy, time), (time, until), doubts)

    if values is not None:
        values = when_due(revalue, values, arrival, tables.every)
    if curves is not None:
        curves = when_due(redraw, curves, arrival, large.every)

    def reading(fresh: Any, first: Any, clock: Any) -> Reading:
        latest = jax.tree.map(jnp.asarray, first if fresh is None else fresh)
        return Reading(Unspread(latest), *clock.locate(arrival.time + tables.present))

    own = (
        None if tables.values is None else reading(values, tables.values, market.stages),
        None if large is None else reading(curves, large.curves, large.demand),
    )
    which = None if large is None else large.demand.large
    return State(values, counts, curves), (market.ladders, which, tables.offsets), own


POLICY = Policy(
    "mean-field",
    step,
    start,
    prepare,
    axes=pad,
    options={"refreshes": AUTO, "learn": 0},
    takes_drawn=False,
    models=(*CLASSIC, "durations", "chances"),
    summary="A heuristic: the largest gain less what the bin would earn later.",
)
