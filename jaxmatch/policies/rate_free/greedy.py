"""Take the neighbour of largest gain, and among equals the one with the lowest number."""

from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.player import PaddedStep, unread
from jaxmatch.engine.online.policy import Policy


def step(tables: None, state: None, arrival: Arrival) -> tuple[None, Array]:
    return state, arrival.best_free()


POLICY = Policy(
    "greedy",
    PaddedStep(step, unread),
    summary="The neighbour of largest gain; without weights, the first free one.",
    guarantee=0.632,
    citation="Goel and Mehta 2008",
)
