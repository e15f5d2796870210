"""One arrival at a time, for callers who drive the loop themselves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrivals.bits import Purpose, Words
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.online.rollout import arrival_of, place
from jaxmatch.engine.problem import Problem
from jaxmatch.pure.inputs import (
    as_arrivals,
    ids,
    known,
    shardable,
    single,
    state_of,
    within_horizon,
    words_of,
)

NO_BITS: Any = np.uint32(0), np.uint32(0)


def reset(problem: Problem) -> Occupancy:
    """The state before any arrival.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> jm.pure.legal(problem, jm.pure.reset(problem), 0)[:2].tolist()  # Both bins are free.
        [True, True]
    """
    single(problem)
    return problem.graph.empty


def legal(problem: Problem, state: Occupancy, type: Any) -> Bool[Array, " bins"]:
    """Whether each of the padded bins is a neighbour of `type` that would take it.

    `type` is an id, or one step of `Arrivals`. A drawn instance needs the latter.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> jm.pure.legal(problem, jm.pure.reset(problem), 1)[:2].tolist()
        [True, False]
    """
    state_of(problem, state)
    return _legal(problem, state, as_arrivals(type, 0))


def gains(problem: Problem, state: Occupancy, type: Any) -> Float[Array, " bins"]:
    """The reward that `step` would give `type` for each of the padded bins, on average.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> jm.pure.gains(problem, jm.pure.reset(problem), 1)[:2].tolist()
        [1.0, 0.0]
    """
    state_of(problem, state)
    return _gains(problem, state, as_arrivals(type, 0))


def step(
    problem: Problem, state: Occupancy, type: Any, bin: Any, key: Array | None = None
) -> tuple[Occupancy, Float[Array, ""]]:
    """The next state and the reward. A `bin` that is -1 or not legal earns 0.

    Under chances or random durations, give a fresh `key` at each step. Under durations each call is
    one step of the horizon, even with the type -1, unless the arrival brings its own time.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> state, first = jm.pure.step(problem, jm.pure.reset(problem), 0, 0)
        >>> state, second = jm.pure.step(problem, state, 1, 0)  # Bin 0 is full by now.
        >>> float(first), float(second)
        (1.0, 0.0)
    """
    state_of(problem, state)
    bin, event, rule = ids(bin, "bins"), as_arrivals(type, 0), problem.graph.rule
    if bin.ndim:
        raise InputError(f"The bin has shape {bin.shape}. Give one bin, and map with jax.vmap.")
    if key is None and rule.is_random:
        raise InputError(
            "This problem draws coins or durations, so pure.step needs a key. Give a fresh one at "
            "each step, from jax.random.split or jax.random.fold_in."
        )
    bits = NO_BITS if key is None else words_of(key, Purpose.ARRIVALS)
    in_time = within_horizon(problem, event, rule.steps_taken(state))
    state, reward = _step(problem, state, event, bin, bits)
    return state, reward if in_time is True else jnp.where(in_time, reward, jnp.nan)


@shardable
@jax.jit
def _legal(problem: Problem, state: Occupancy, event: Arrivals) -> Bool[Array, " bins"]:
    arrival, present = _arrival(problem, state, event)
    allowed = arrival._adjacent() & arrival.free_bins
    if problem.graph.rule.replaces:
        allowed |= _gains(problem, state, event) > 0
    return present & allowed


@shardable
@jax.jit
def _gains(problem: Problem, state: Occupancy, event: Arrivals) -> Float[Array, " bins"]:
    if problem.graph.weights is None:
        return _legal(problem, state, event).astype(jnp.float32)
    arrival, present = _arrival(problem, state, event)
    return (
        jnp.zeros(problem.bins + 1, jnp.float32)
        .at[arrival.neighbours]
        .set(arrival.gains * present)[:-1]
    )


@shardable
@jax.jit
def _step(
    problem: Problem, state: Occupancy, event: Arrivals, bin_: Array, bits: Words
) -> tuple[Occupancy, Float[Array, ""]]:
    arrival, present = _arrival(problem, state, event)
    luck = problem.graph.rule.luck(arrival.type, bits)
    state, move = place(arrival, jnp.where(present, bin_, -1), luck)
    return state, move.earned.real(problem.graph.unit)


def _arrival(problem: Problem, state: Occupancy, event: Arrivals) -> tuple[Arrival, Array]:
    event, step = known(problem, event), jnp.int32(problem.graph.rule.steps_taken(state))
    if event.times is None:
        event = event._replace(times=jnp.float32(step) / jnp.float32(problem.horizon))
        clock = Clock(step, step)
    else:
        clock = Clock.at(step, event.times, problem.horizon)
    return arrival_of(problem.graph, event, clock, NO_BITS, state), event.types >= 0
