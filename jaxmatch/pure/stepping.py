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
from jaxmatch.pure.inputs import as_arrivals, ids, known, single


def reset(problem: Problem) -> Occupancy:
    """The state before any arrival."""
    single(problem)
    return problem.graph.empty


def legal(problem: Problem, state: Occupancy, type: Any) -> Bool[Array, " bins"]:
    """Whether each of the padded bins is a neighbour of `type` that would take it.

    `type` is an id, or one step of `Arrivals`. A drawn instance needs the latter.
    """
    single(problem)
    return _legal(problem, state, as_arrivals(type, 0))


def step(
    problem: Problem, state: Occupancy, type: Any, bin: Any
) -> tuple[Occupancy, Float[Array, ""]]:
    """The next state and the reward. A `bin` that is -1 or not legal earns 0."""
    single(problem)
    bin = ids(bin, "bins")
    if bin.ndim:
        raise InputError(f"The bin has shape {bin.shape}. Give one bin, and map with jax.vmap.")
    return _step(problem, state, as_arrivals(type, 0), bin)


@jax.jit
def _legal(problem: Problem, state: Occupancy, event: Arrivals) -> Bool[Array, " bins"]:
    arrival, present = _arrival(problem, state, event)
    allowed = arrival._adjacent() & arrival.free_bins
    if state.held is not None:
        outweighed = jnp.where(arrival.gains > 0, arrival.neighbours, problem.bins)
        allowed = allowed.at[outweighed].set(True, mode="drop")
    return present & allowed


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
