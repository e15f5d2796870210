"""The gradient of E[ALG] with respect to the offsets of `contention`, from one pass each way.

In training, an arrival takes free neighbour z with a probability π(z) in proportion to
cost(z)^(-1/TEMPERATURE), and also draws the runner-up that it would take without z.

Remove one place from a bin, and nothing changes until the arrival that fills that bin. It takes
its runner-up, which is now the bin that is one place short, or it is lost. So one backward pass
gives m(z), whether a place of z is worth a match, for every bin at every step. The gradient of
a step is then

    Σ π(z) π(z') · m(z' after z is taken) · ∇(logit(z) - logit(z'))   over all z ≠ z'.

This is unbiased when the costs depend on time alone. Costs that follow the occupancy are taken
as they came, so their response to a removed place is left out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.arrivals.bits import Words, threefry, unit_interval
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.rollout import Clock, Position, advance, begin, each_arrival
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.engine.problem import Problem
from jaxmatch.engine.programs import numbered_keys
from jaxmatch.policies.priced import contention
from jaxmatch.policies.priced.contention import KNOTS, Priorities, State
from jaxmatch.runtime.programs import program

TEMPERATURE = 0.1


class Choice(NamedTuple):
    """One arrival's pick and runner-up, each -1 for none.

    Attributes:
        weight: Has the mean 1 - π(first), which undoes drawing `second` without replacement.
        fills: Whether the pick took its bin's last place.
        time: When the costs were computed.
    """

    first: Int[Array, "..."]
    second: Int[Array, "..."]
    weight: Float[Array, "..."]
    fills: Bool[Array, "..."]
    time: Float[Array, "..."]


class Gradient(NamedTuple):
    """An estimate from one batch, with the sums from which the next baseline is made.

    Attributes:
        offsets: The gradient of the mean number of matches.
        worth: The sum of m over each bin's turns as runner-up, near each knot.
        turns: The number of those turns.
    """

    offsets: Float[Array, "knots bins"]
    worth: Float[Array, "knots bins"]
    turns: Float[Array, "knots bins"]


@program()
def estimate_gradient(
    tables: Priorities,
    problem: Problem,
    arrivals: Arrivals,
    root: UInt32[Table, " 2"],
    first: int,
    baseline: Float[Table, "knots bins"],
) -> Gradient:
    """Estimate the gradient on one batch. A `baseline` near the mean of m only lowers variance."""
    size, graph = arrivals.types.shape[1], problem.graph
    keys = numbered_keys(root, first, size)
    choices = jax.vmap(_choices, (None, None, 1, 0), 1)(tables, problem, arrivals, keys)
    worth = jax.vmap(_runner_up_worth, (1, None), 1)(choices, graph.bins)
    picks, runners_up = jnp.maximum(choices.first, 0), jnp.maximum(choices.second, 0)
    near = jnp.stack(contention.knot_weights(choices.time), axis=-1)

    def by_bin(bins: Array, values: Array) -> Array:
        totals = jnp.zeros((graph.bins, KNOTS), jnp.float32)
        return totals.at[bins].add(near * values[..., None], **IN_RANGE).T

    # Anything symmetric in the pair cancels in the mean.
    usual = (near * (take(baseline.T, picks) + take(baseline.T, runners_up))).sum(axis=-1) / 2
    contested = (choices.second >= 0).astype(jnp.float32)
    push = contested * choices.weight * (worth - usual) / (TEMPERATURE * size)
    return Gradient(
        by_bin(runners_up, push) - by_bin(picks, push),
        by_bin(runners_up, contested * worth),
        by_bin(runners_up, contested),
    )


def _choices(tables: Priorities, problem: Problem, arrivals: Arrivals, key: Words) -> Choice:
    graph = problem.graph

    def one_step(position: Position, event: Arrivals, clock: Clock) -> tuple[Position, Choice]:
        (state, occupancy), move = advance(_soft_step, tables, graph, position, event, clock, key)
        state, second, weight = state
        second = jnp.where(move.bin >= 0, second, -1)
        fills = (move.bin >= 0) & ~occupancy.is_free(move.bin)
        return Position(state, occupancy), Choice(move.bin, second, weight, fills, state.time)

    position = begin(contention.start, tables, graph, key)
    blank = Choice(jnp.int32(-1), jnp.int32(-1), jnp.float32(0), jnp.bool_(False), jnp.float32(0))
    return each_arrival(one_step, position, arrivals, problem.sampler.horizon, blank)[1]


def _soft_step(
    tables: Priorities, state: State, arrival: Arrival
) -> tuple[tuple[State, Array, Array], Array]:
    state = contention.refreshed(tables, state, arrival)
    own = state.costs, arrival._occupancy.room
    first, second, weight = arrival._scan(_race, tables.by_room, own)
    return (state, second, weight), first


def _race(
    by_room: Array, own: tuple[Array, Array | None], batch: ArrivalBatch
) -> tuple[Array, Array, Array]:
    """A race of exponential clocks, in logarithms: z rings at a rate in proportion to π(z)."""

    def delay(chunks: Chunks) -> Array:
        bits = chunks.of(batch.bits[0]), chunks.of(batch.bits[1])
        return jnp.log(-jnp.log(unit_interval(threefry(bits, chunks.bins, 0)[0])))

    def ring(chunks: Chunks) -> Array:
        costs = jnp.clip(contention.costs_of(by_room, *own, chunks), 1e-30, 1e30)
        return jnp.log(costs) / TEMPERATURE + delay(chunks)

    first, sooner = batch.cheapest_free(ring)
    second, later = batch.cheapest_free(
        lambda chunks: jnp.where(chunks.bins == chunks.of(first), jnp.inf, ring(chunks))
    )
    # The chance that the winner's clock, set again, stays silent until the runner-up's rings.
    clock = -jnp.log(unit_interval(threefry(batch.bits, first, 0)[0]))
    weight = jnp.where(later < jnp.inf, jnp.exp(clock * -jnp.expm1(later - sooner)), 0)
    return first, jnp.where(later < jnp.inf, second, -1), weight


def _runner_up_worth(choices: Choice, bins: int) -> Float[Array, " steps"]:
    """m of each step's runner-up, just after that step. Slot 0 is a lost arrival, worth 1."""

    def back(worth: Array, choice: Choice) -> tuple[Array, Array]:
        passed_on = take(worth, choice.second + 1)
        slot = jnp.where(choice.fills, choice.first + 1, bins + 1)
        return worth.at[slot].set(passed_on, **IN_RANGE), passed_on

    at_the_end = jnp.zeros(bins + 2, jnp.float32).at[0].set(1)
    return lax.scan(back, at_the_end, choices, reverse=True)[1]
