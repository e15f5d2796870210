"""MinDegree: the free neighbour that the fewest arrivals so far could have taken."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import IN_RANGE
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import Chunks, Crowd, crowd_step
from jaxmatch.policies.rate_free import ranking

Counts = Int[Array, "... bins"]


def start(tables: Bool[Array, "bins 0"], key: Array) -> Counts:
    return jnp.zeros(len(tables), jnp.int32)


@crowd_step
def step(tables: Array, counts: Counts, crowd: Crowd) -> tuple[Counts, Array]:
    def count(counts: Counts, chunks: Chunks) -> Counts:
        return counts.at[chunks.lanes, chunks.bins].add(chunks.real.astype(jnp.int32), **IN_RANGE)

    counts = crowd.fold(count, counts)
    return counts, crowd.cheapest_free(lambda chunks: chunks.own(counts, chunks.bins))


POLICY = Policy(
    "min-degree",
    step,
    start,
    ranking.prepare,
    summary="The free neighbour that the fewest arrivals so far were adjacent to.",
    guarantee=0.632,
    citation="Borodin, Pankratov and Salehi-Abari 2019",
)
