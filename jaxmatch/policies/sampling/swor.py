"""Stochastic sampling without replacement: a free neighbour, in proportion to the guide."""

from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.guides.choice import DEFAULT_GUIDE
from jaxmatch.policies.sampling.proportional import (
    edge_weights,
    evenly_free,
    guide_weights,
    weighted_free,
)


def step(weights: Float[Table, " weights"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if isinstance(arrival, DrawnArrival):
        return state, evenly_free(arrival, weights)
    return arrival._scan(_draw, weights, queues=True)


def _draw(
    weights: Float[Table, " weights"], state: None, batch: ArrivalBatch
) -> tuple[None, Array]:
    return state, weighted_free(batch, lambda chunks: take(weights, chunks.edges))


from_guide = edge_weights

POLICY = Policy(
    "swor",
    PaddedStep(step),
    prepare=guide_weights,
    options={"guide": DEFAULT_GUIDE},
    summary="A free neighbour, drawn in proportion to f.",
    guarantee=0.707,
    citation="Huang, Lee, Lu and Shu 2024",
)
