"""Stochastic sampling without replacement: a free neighbour, in proportion to the guide."""

from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.choice import DEFAULT_GUIDE
from jaxmatch.policies.sampling.proportional import (
    draw_free,
    edge_weights,
    evenly_free,
    guide_weights,
    race_of_edges,
)


def step(weights: Float[Table, " weights"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if not arrival.has("edges"):
        return state, evenly_free(arrival, weights)
    return state, draw_free(arrival, race_of_edges, weights)


from_guide = edge_weights

POLICY = Policy(
    "swor",
    step,
    prepare=guide_weights,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    summary="A free neighbour, drawn in proportion to f.",
    guarantee=0.707,
    citation="Huang, Lee, Lu and Shu 2024",
)
