"""The softened policies that training plays: each arrival draws a pick and a runner-up.

An option z is drawn with a probability π(z) in proportion to exp(logit(z)). Under `contention` the
logit is -log(cost) over a temperature. Under `mean-field` it is the margin over a temperature, and
turning the arrival away is one more option, of margin 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words, threefry, unit_interval
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks, Score
from jaxmatch.policies.priced import contention, mean_field
from jaxmatch.policies.priced.margins import margin_of
from jaxmatch.policies.priced.prices import Prices

Temperatures = Float[Table, " types"]


class Race(NamedTuple):
    """One arrival's pick and runner-up, each -1 for no bin.

    Attributes:
        contested: Whether there was a second option.
        weight: Has the mean 1 - π(first), which undoes drawing `second` without replacement.
        time: When the offsets were read.
    """

    first: Int[Array, "..."]
    second: Int[Array, "..."]
    contested: Bool[Array, "..."]
    weight: Float[Array, "..."]
    time: Float[Array, "..."]


def soft_contention(
    tables: contention.Priorities, temperatures: Temperatures, state: Any, arrival: Arrival
) -> tuple[contention.State, Race]:
    state = contention.refreshed(tables, state, arrival)
    room = arrival.room if arrival.has("capacities") else None
    own = state.costs, room, take(temperatures, arrival.type)
    return state, arrival.scan(_race_of_costs, tables.by_room, own)._replace(time=state.time)


def soft_mean_field(
    tables: Prices, temperatures: Temperatures, state: Any, arrival: Arrival
) -> tuple[mean_field.State, Race]:
    state, shared, own = mean_field.refreshed(tables, state, arrival)
    return state, arrival.scan(_race_of_margins, shared, (own, take(temperatures, arrival.type)))


def _race_of_costs(by_room: Array, own: tuple[Any, ...], batch: ArrivalBatch) -> Race:
    costs, room, temperature = own

    def logit(chunks: Chunks) -> Array:
        cost = jnp.clip(contention.costs_of(by_room, costs, room, chunks), 1e-30, 1e30)
        return -jnp.log(cost) / chunks.of(temperature)

    return _race(batch, logit, may_refuse=False)


def _race_of_margins(shared: Any, own: tuple[Any, Array], batch: ArrivalBatch) -> Race:
    margin = margin_of(shared, own[0], batch)

    def logit(chunks: Chunks) -> Array:
        return margin(chunks, batch.gains(chunks)[0]) / chunks.of(own[1])

    return _race(batch, logit, may_refuse=True)


def _race(batch: ArrivalBatch, logit: Score, may_refuse: bool) -> Race:
    """The Gumbel-max trick: the two least of log(exponential) − logit are two draws from π."""

    def ring(chunks: Chunks) -> Array:
        bits = chunks.of(batch.bits[0]), chunks.of(batch.bits[1])
        return jnp.log(_clock(bits, chunks.bins)) - logit(chunks)

    def earliest(score: Score, refusal: Array) -> tuple[Array, Array]:
        bins, time = batch.cheapest_free(score)
        return jnp.where(time < refusal, bins, -1), jnp.minimum(time, refusal)

    nobody = jnp.full(len(batch.time), -1, jnp.int32)
    refusal = jnp.where(may_refuse, jnp.log(_clock(batch.bits, nobody)), jnp.inf)
    first, sooner = earliest(ring, refusal)
    second, later = earliest(
        lambda chunks: jnp.where(chunks.bins == chunks.of(first), jnp.inf, ring(chunks)),
        jnp.where(first < 0, jnp.inf, refusal),
    )
    # The chance that the winner's clock, set again, stays silent until the runner-up's rings.
    silent = jnp.exp(_clock(batch.bits, first) * -jnp.expm1(later - sooner))
    contested = later < jnp.inf
    return Race(first, second, contested, jnp.where(contested, silent, 0), batch.time)


def _clock(bits: Words, options: Int[Array, "..."]) -> Float[Array, "..."]:
    return -jnp.log(unit_interval(threefry(bits, options, 0)[0]))
