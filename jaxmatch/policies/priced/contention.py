"""Send each arrival to the free neighbour that later arrivals need least. A heuristic.

A bin's load estimates that need, by belief propagation (`loads.py`). Every so many arrivals, a
refresh runs more sweeps of it on the present occupancy, and sets cost = load × exp(offset). The
costs stand until the next refresh. Each bin's offset is a function of time: zero here, and fitted
by `tune`.

The default `effort` of 1 makes one or two sweeps for each arrival on a small graph, and ten in all
on a large one.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.common.errors import real_number
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.listed_arrival import PackedArrival
from jaxmatch.engine.online.masks import pack, unpack
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.priced.learning import (
    Counts,
    Forecast,
    check_learn,
    counted,
    forecast_of,
    open_minded,
)
from jaxmatch.policies.priced.loads import Network, network_of, padded_network, swept
from jaxmatch.policies.priced.refreshing import when_due
from jaxmatch.runtime.programs import program

FIRST_SWEEPS = 64
VISITS = 100_000  # Edges and bins that the sweeps of one sequence visit, at an effort of 1.
FEWEST_SWEEPS = 10
MOST_PER_ARRIVAL = 2
KNOTS = 4
WIDE = 32  # Past this degree, searching bit planes beats reading each neighbour's cost.
RANK_BITS = 11  # Five bits of a cost's exponent and six of its fraction.


class Priorities(NamedTuple):
    """What `prepare` returns.

    Attributes:
        network: The graph and its rates.
        loads: The loads before the first arrival.
        offsets: Added to the logarithms of the costs. Linear between evenly spaced times.
        every: Arrivals between refreshes.
        sweeps: Sweeps in each refresh.
        present: The share of the horizon that the present arrival uses up.
        by_room: Whether a bin's cost is divided by the room it has left.
        rank_bits: The bits of a rank, highest first. Empty where costs are read directly.
        forecast: What the arrivals are compared with, if it learns.
    """

    network: Network
    loads: Float[Table, " bins"]
    offsets: Float[Table, "knots bins"]
    every: Int[Table, ""]
    sweeps: Int[Table, ""]
    present: Float[Table, ""]
    by_room: Bool[Table, ""]
    rank_bits: Int[Table, " bits"]
    forecast: Forecast | None = None


class State(NamedTuple):
    """What the last refresh left, its `time`, and if it learns the arrivals of each type."""

    loads: Float[Array, " bins"]
    costs: Float[Array, " bins"]
    planes: tuple[UInt32[Array, " words"], ...]
    time: Float[Array, ""]
    counts: Counts | None = None


def check_options(effort: float, learn: int = 0) -> tuple[float, bool]:
    return real_number("effort", effort, 0, 10_000), check_learn(learn, "effort", effort)


def prepare(briefing: Briefing, effort: float, learn: int = 0) -> Priorities:
    effort, learn = check_options(effort, learn)
    instance = open_minded(briefing.instance) if learn else briefing.instance
    horizon, sizes = instance.horizon, size_class([instance])
    network = network_of(instance, sizes)
    affordable = max(VISITS / (instance.edges + instance.bins), FEWEST_SWEEPS)
    total = effort * min(affordable, MOST_PER_ARRIVAL * horizon)
    # With no sweeps at all, refreshes still follow the offsets through time.
    refreshes = max(total, 1) if effort else FEWEST_SWEEPS
    wide = instance.degrees.max() > WIDE and instance.capacities.max() <= 1
    room = padded(instance.capacities.astype(np.float32), sizes.bins)
    return Priorities(
        network,
        loads=np.asarray(_first_loads(padded_network(network, sizes), room, quick=True))[
            : instance.bins
        ],
        offsets=np.zeros((KNOTS, instance.bins), np.float32),
        every=np.array(math.ceil(horizon / refreshes), np.int32),
        sweeps=np.array(max(total // horizon, effort > 0), np.int32),
        present=np.array((briefing.arrivals != "poisson") / horizon, np.float32),
        by_room=np.array(True),
        rank_bits=np.arange(RANK_BITS * wide, dtype=np.int32)[::-1],
        forecast=forecast_of(instance) if learn else None,
    )


def pad(tables: Priorities, sizes: SizeClass) -> Priorities:
    return tables._replace(
        network=padded_network(tables.network, sizes),
        loads=padded(np.asarray(tables.loads), sizes.bins),
        offsets=padded(np.asarray(tables.offsets), KNOTS, sizes.bins),
        rank_bits=tables.rank_bits[: 0 if sizes.stacked else None],
        forecast=None if tables.forecast is None else tables.forecast.padded(sizes),
    )


def start(tables: Priorities, key: Array) -> State:
    counts = None if tables.forecast is None else tables.forecast.no_counts()
    return _priced(tables, jnp.asarray(tables.loads), jnp.float32(0))._replace(counts=counts)


def step(tables: Priorities, state: State, arrival: Arrival) -> tuple[State, Array]:
    state = refreshed(tables, state, arrival)
    if state.planes and isinstance(arrival, PackedArrival):
        # Rows of bits read only the planes of an order.
        forms: dict[str, Any] = dict.fromkeys(Order._fields) | {"planes": state.planes}
        return state, arrival.earliest_free(Order(**forms))[1]
    room = arrival.room if arrival.has("capacities") else None
    return state, arrival.scan(_least_needed, tables.by_room, (state.costs, room))


def _least_needed(by_room: Array, own: tuple[Array, Array | None], batch: ArrivalBatch) -> Array:
    return batch.cheapest_free(lambda chunks: costs_of(by_room, *own, chunks))[0]


def refreshed(tables: Priorities, state: State, arrival: Arrival) -> State:
    """`state`, brought up to date if a refresh is due."""

    counts = counted(state.counts, arrival)

    def refresh(state: State, occupancy: Occupancy, time: Array) -> State:
        free, room, *_ = occupancy
        room = (unpack(free, len(state.loads)) if room is None else room).astype(jnp.float32)
        remaining = jnp.maximum(1 - time - tables.present, 0)
        forecast = tables.forecast
        factors = None if forecast is None else forecast.factors(counts, time + tables.present)
        loads = swept((tables.network, tables.sweeps), state.loads, room, remaining, factors)
        return _priced(tables, loads, time)

    state = when_due(refresh, state._replace(counts=None), arrival, tables.every)
    return state._replace(counts=counts)


def costs_of(
    by_room: Bool[Array, ""],
    costs: Float[Array, "sequences bins"],
    room: Int[Array, "sequences bins"] | None,
    chunks: Chunks,
) -> Float[Array, "block chunk"]:
    """What it costs to take one place in each bin of `chunks`."""
    costs = chunks.own(costs, chunks.bins)
    if room is None:
        return costs
    places = jnp.where(by_room, jnp.maximum(chunks.own(room, chunks.bins), 1), 1)
    return costs / places.astype(jnp.float32)


def knot_weights(time: Float[Array, "..."]) -> list[Float[Array, "..."]]:
    """How much each row of the offsets counts at `time`."""
    return [jnp.maximum(1 - jnp.abs(time * (KNOTS - 1) - knot), 0) for knot in range(KNOTS)]


@program()
def _first_loads(network: Network, room: Float[Table, " bins"]) -> Float[Array, " bins"]:
    return swept((network, jnp.int32(FIRST_SWEEPS)), room, room, jnp.float32(1), None)


def _priced(tables: Priorities, loads: Array, time: Array) -> State:
    rows = zip(knot_weights(time), tables.offsets, strict=True)
    costs = loads * jnp.exp(sum(weight * row for weight, row in rows))
    if not len(tables.rank_bits):
        return State(loads, costs, (), time)
    clear = _ranks(costs) >> tables.rank_bits[:, None] & 1 == 0
    return State(loads, costs, tuple(pack(clear)), time)


def _ranks(costs: Float[Array, " bins"]) -> Int[Array, " bins"]:
    """Costs from 2**-22 to 2**10, to within 1.6%. A positive float's bits rise with its value."""
    leading = lax.bitcast_convert_type(costs, jnp.int32) >> 17
    return jnp.clip(leading - ((127 - 22) << 6), 0, 2**RANK_BITS - 1)


POLICY = Policy(
    "contention",
    step,
    start,
    prepare,
    axes=pad,
    options={"effort": 1, "learn": 0},
    takes_drawn=False,
    summary="A heuristic: the free neighbour that later arrivals need least.",
)
