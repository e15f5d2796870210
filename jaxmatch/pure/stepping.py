"""One arrival at a time, for callers who drive the loop themselves."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.rollout import Clock, arrival_of, place
from jaxmatch.engine.problem import Problem
from jaxmatch.pure.inputs import as_arrivals, ids, known, shardable, single, state_of


def reset(problem: Problem) -> Occupancy:
    """The state before any arrival."""
    single(problem)
    return problem.graph.empty


def legal(problem: Problem, state: Occupancy, type: Any) -> Bool[Array, " bins"]:
    """Whether each of the padded bins is a neighbour of `type` that would take it.

    `type` is an id, or one step of `Arrivals`. A drawn instance needs the latter.
    """
    state_of(problem, state)
    return _legal(problem, state, as_arrivals(type, 0))


def gains(problem: Problem, state: Occupancy, type: Any) -> Float[Array, " bins"]:
    """The reward that `step` would give `type` for each of the padded bins."""
    state_of(problem, state)
    return _gains(problem, state, as_arrivals(type, 0))


def step(
    problem: Problem, state: Occupancy, type: Any, bin: Any
) -> tuple[Occupancy, Float[Array, ""]]:
    """The next state and the reward. A `bin` that is -1 or not legal earns 0."""
    state_of(problem, state)
    bin = ids(bin, "bins")
    if bin.ndim:
        raise InputError(f"The bin has shape {bin.shape}. Give one bin, and map with jax.vmap.")
    return _step(problem, state, as_arrivals(type, 0), bin)


@shardable
@jax.jit
def _legal(problem: Problem, state: Occupancy, event: Arrivals) -> Bool[Array, " bins"]:
    arrival, present = _arrival(problem, state, event)
    allowed = arrival._adjacent() & arrival.free_bins
    if state.held is not None:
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
    problem: Problem, state: Occupancy, event: Arrivals, bin_: Array
) -> tuple[Occupancy, Float[Array, ""]]:
    arrival, present = _arrival(problem, state, event)
    state, move = place(arrival, jnp.where(present, bin_, -1))
    return state, move.earned.real(problem.graph.unit)


def _arrival(problem: Problem, state: Occupancy, event: Arrivals) -> tuple[Arrival, Array]:
    event, no_bits = known(problem, event)._replace(times=jnp.float32(0)), jnp.uint32(0)
    return arrival_of(
        problem.graph, event, Clock(jnp.int32(0), jnp.int32(0)), (no_bits, no_bits), state
    ), event.types >= 0
