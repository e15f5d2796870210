"""Stochastic sampling without replacement: a free neighbour, in proportion to the guide."""

from jax import Array
from jaxtyping import Float

from jaxmatch.guides import DEFAULT_GUIDE
from jaxmatch.online.arrival import Arrival
from jaxmatch.online.drawn_arrival import DrawnArrival
from jaxmatch.online.policy import Policy
from jaxmatch.policies.parts.crowd import Crowd, crowd_step
from jaxmatch.policies.parts.weighted import evenly_free, guide_weights, weighted_free
from jaxmatch.tables import Table, take


def step(weights: Float[Table, " weights"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if isinstance(arrival, DrawnArrival):
        return state, evenly_free(arrival, weights)
    return _draw(weights, state, arrival)


@crowd_step
def _draw(weights: Float[Table, " weights"], state: None, crowd: Crowd) -> tuple[None, Array]:
    return state, weighted_free(crowd, lambda chunks: take(weights, chunks.edges))


POLICY = Policy(
    "swor",
    step,
    prepare=guide_weights,
    options={"guide": DEFAULT_GUIDE},
    summary="A free neighbour, drawn in proportion to f.",
    guarantee=0.707,
    citation="Huang, Lee, Lu and Shu 2024",
)
