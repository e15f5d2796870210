"""The best online policy: take the free neighbour that leaves the most valuable state."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.exact.program import Digits, Program
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance


class StateValues(NamedTuple):
    """`values[k]` is what each state is worth with k arrivals to come."""

    digits: Digits
    values: Float[Table, "horizon states"]


def prepare(briefing: Briefing) -> StateValues | None:
    instance = briefing.instance
    if isinstance(instance, DrawnInstance):
        return None  # Its bins are alike, so any free neighbour is the best one.
    if briefing.arrivals != "iid":
        raise InputError(
            "It is the best policy for a known number of arrivals, which Poisson arrivals lack. "
            "Use iid arrivals, or another policy."
        )
    program = Program(instance)
    row = np.dtype((np.float32, (program.states,)))
    return StateValues(program.digits, np.fromiter(program.values(), row, instance.horizon))


def step(tables: StateValues | None, state: None, arrival: Arrival) -> tuple[None, Array]:
    if tables is None:
        return state, arrival.first_free()
    (rooms, strides), values = tables
    room = arrival.free_bins if arrival._occupancy.room is None else arrival._occupancy.room
    here = (jnp.minimum(room, rooms) * strides).sum(dtype=jnp.int32)
    # A log may run past the horizon; each further arrival then counts as the last.
    to_come = jnp.maximum(len(values) - 1 - arrival.index, 0)
    left = jnp.asarray(values)[to_come, jnp.maximum(here - strides, 0)]
    return state, arrival.cheapest_free(-left)


class SizeLimited(Policy):
    """It refuses by size, before any other policy of the run is prepared."""

    def refusal(self, instance: AnyInstance) -> str | None:
        if isinstance(instance, DrawnInstance):
            return None
        return Program(instance).refusal(stored=True)


POLICY = SizeLimited(
    "optimal",
    step,
    prepare=prepare,
    summary="The best online policy, by dynamic programming. For small instances.",
    citation="Manshadi, Oveis Gharan and Saberi 2012, Discussion",
)
