"""Take a uniformly random free neighbour."""

from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.player import PaddedStep, unread
from jaxmatch.engine.online.policy import Policy


def step(tables: None, state: None, arrival: Arrival) -> tuple[None, Array]:
    return state, arrival.random_free()


POLICY = Policy(
    "random",
    PaddedStep(step, unread),
    summary="A uniformly random free neighbour.",
    guarantee=0.5,
    citation="Any maximal matching",
)
