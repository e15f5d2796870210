"""The gradient of a softened policy's value with respect to its offsets, from one pass each way.

Remove one place from a bin, and nothing changes until the arrival that fills that bin. It takes
its runner-up, which is now the bin that is one place short, or it is lost. So one backward pass
gives m(z), what a place of z is worth, for every bin at every step. With w for the arrival's
weights, and w = m = 0 for turning it away, the gradient of a step is then

    Σ π(z) π(z') · (m(z' after z is taken) + (w(z) - w(z')) / 2) · ∇(logit(z) - logit(z'))

over all options z ≠ z'. This is unbiased when the logits depend on time alone. Those that follow
the occupancy are taken as they came, so their response to a removed place is left out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.gaps import closed_up
from jaxmatch.engine.online.occupancy import Clock
from jaxmatch.engine.online.rollout import Position, advance, begin, each_arrival
from jaxmatch.engine.problem import Problem
from jaxmatch.engine.programs import numbered_keys
from jaxmatch.policies.priced.contention import KNOTS, knot_weights
from jaxmatch.runtime.programs import program
from jaxmatch.studies.tuning.race import Race, Temperatures
from jaxmatch.studies.tuning.starts import Tunable


class Choice(NamedTuple):
    """A race, the `lead` of its pick's weight over its runner-up's, and whether it `fills`."""

    race: Race
    lead: Float[Array, "..."]
    fills: Bool[Array, "..."]


class Gradient(NamedTuple):
    """An estimate from one batch, with the sums from which the next baseline is made.

    Attributes:
        offsets: The gradient of the mean value.
        worth: The sum of m over each bin's turns as runner-up, near each knot.
        turns: The number of those turns.
    """

    offsets: Float[Array, "knots bins"]
    worth: Float[Array, "knots bins"]
    turns: Float[Array, "knots bins"]


@program("tunable")
def estimate_gradient(
    tunable: Tunable,
    tables: Any,
    temperatures: Temperatures,
    problem: Problem,
    arrivals: Arrivals,
    root: UInt32[Table, " 2"],
    first: int,
    baseline: Float[Table, "knots bins"],
) -> Gradient:
    """Estimate the gradient on one batch. A `baseline` near the mean of m only lowers variance."""
    size, bins = arrivals.types.shape[1], problem.graph.bins
    if problem.sampler.has_gaps:
        arrivals, _ = closed_up(arrivals, problem.sampler.horizon)

    def play(sequence: Arrivals, key: Words) -> Choice:
        return _choices(tunable, (tables, temperatures), problem, sequence, key)

    choices = jax.vmap(play, (1, 0), 1)(arrivals, numbered_keys(root, first, size))
    worth, race = jax.vmap(_runner_up_worth, (1, None), 1)(choices, bins), choices.race
    near = jnp.stack(knot_weights(race.time), axis=-1)

    # In both, row 0 is the option of no bin.
    def by_bin(options: Array, values: Array) -> Array:
        totals = jnp.zeros((bins + 1, KNOTS), jnp.float32)
        return totals.at[options + 1].add(near * values[..., None], **IN_RANGE)[1:].T

    def usual(options: Array) -> Array:
        return (near * take(jnp.pad(baseline.T, ((1, 0), (0, 0))), options + 1)).sum(axis=-1)

    # Anything symmetric in the pair cancels in the mean.
    advantage = worth + (choices.lead - usual(race.first) - usual(race.second)) / 2
    push = race.weight * advantage / (take(temperatures, jnp.maximum(arrivals.types, 0)) * size)
    contested = race.contested.astype(jnp.float32)
    return Gradient(
        by_bin(race.second, push) - by_bin(race.first, push),
        by_bin(race.second, contested * worth),
        by_bin(race.second, contested),
    )


def _choices(
    tunable: Tunable, tables: tuple[Any, Table], problem: Problem, arrivals: Arrivals, key: Words
) -> Choice:
    graph = problem.graph

    def soft_step(tables: tuple[Any, Array], state: Any, arrival: Arrival) -> tuple[Any, Array]:
        state, race = tunable.soft_step(*tables, state, arrival)
        lead = _weight(arrival, race.first) - _weight(arrival, race.second)
        return (state, race, lead), race.first

    def one_step(position: Position, event: Arrivals, clock: Clock) -> tuple[Position, Choice]:
        (state, occupancy), move = advance(soft_step, tables, graph, position, event, clock, key)
        state, race, lead = state
        choice = Choice(race, lead, (move.bin >= 0) & ~occupancy.is_free(move.bin))
        choice = jax.tree.map(lambda *pair: jnp.where(event.types >= 0, *pair), choice, blank)
        return Position(state, occupancy), choice

    nobody, zero, no = jnp.int32(-1), jnp.float32(0), jnp.bool_(False)
    blank = Choice(Race(nobody, nobody, no, zero, zero), zero, no)
    position = begin(tunable.policy.start, tables[0], graph, key)
    return each_arrival(one_step, position, arrivals, problem.sampler.horizon, blank)[1]


def _weight(arrival: Arrival, option: Int[Array, ""]) -> Float[Array, ""]:
    return jnp.where(option >= 0, arrival.weight_to(jnp.maximum(option, 0)), 0)


def _runner_up_worth(choices: Choice, bins: int) -> Float[Array, " steps"]:
    """m of each step's runner-up, just after that step. Slot 0 is no bin, and the last is spare."""

    def back(worth: Array, choice: Choice) -> tuple[Array, Array]:
        passed_on = take(worth, choice.race.second + 1)
        slot = jnp.where(choice.fills, choice.race.first + 1, bins + 1)
        return worth.at[slot].set(choice.lead + passed_on, **IN_RANGE), passed_on

    return lax.scan(back, jnp.zeros(bins + 2, jnp.float32), choices, reverse=True)[1]
