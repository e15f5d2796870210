"""Top half sampling, without weights.

The free neighbours' values are laid along the type's rate, in the order of the bins. A uniform
point of the first half picks one, and the arrival is lost if the point lies beyond them all.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.sampling.proportional import guide_weights

HALF_BITS = 29  # Lengths are integers, and half of a rate is 2**29 of them.


def prepare(briefing: Briefing, guide: str) -> Int[np.ndarray, " weights"]:
    """The length of each edge, or on a drawn instance of any edge of each class."""
    instance, weights = briefing.instance, guide_weights(briefing, guide)
    if isinstance(instance, DrawnInstance):
        wholes = instance.degrees
    else:
        wholes = np.append(instance.rates[instance.edge_types], 1)
    shares = np.divide(weights, wholes, out=np.zeros(len(weights)), where=wholes > 0)
    return np.round(shares * 2 ** (HALF_BITS + 1)).astype(np.int32)


def step(lengths: Int[Table, " weights"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if isinstance(arrival, DrawnArrival):
        return state, arrival._scan(_cover, own=take(lengths, arrival.type))
    return state, arrival._scan(_cover, lengths)


def _cover(of_edges: Array | None, of_arrivals: Array | None, batch: ArrivalBatch) -> Array:
    def length(chunks: Chunks) -> Array:
        return take(of_edges, chunks.edges) if of_arrivals is None else chunks.of(of_arrivals)

    return batch.free_at((batch.bits[0] >> (32 - HALF_BITS)).astype(jnp.int32), length)


POLICY = Policy(
    "top-half",
    PaddedStep(step),
    prepare=prepare,
    options={"guide": DEFAULT_GUIDE},
    summary="The free neighbours' f, laid end to end; a point in the first half of the rate picks.",
    guarantee=0.706,
    citation="Huang, Shu and Yan 2022",
)
