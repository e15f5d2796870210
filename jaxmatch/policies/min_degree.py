"""MinDegree: the free neighbour that the fewest arrivals so far could have taken."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from jaxmatch.online.arrival import Arrival
from jaxmatch.online.policy import Policy
from jaxmatch.policies import ranking
from jaxmatch.policies.parts.lockstep import sweep
from jaxmatch.tables import IN_RANGE

Counts = Int[Array, " bins"]


def start(tables: Bool[Array, "bins 0"], key: Array) -> Counts:
    return jnp.zeros(len(tables), jnp.int32)


def step(tables: Bool[Array, "bins 0"], counts: Counts, arrival: Arrival) -> tuple[Counts, Array]:
    def count(counts: Counts, bins: Array, edges: Array, listed: Array) -> Counts:
        return counts.at[bins].add(listed.astype(jnp.int32), **IN_RANGE)

    counts = sweep(arrival, count, counts)
    return counts, arrival.cheapest_free(counts)


POLICY = Policy(
    "min-degree",
    step,
    start,
    ranking.prepare,
    summary="The free neighbour that the fewest arrivals so far were adjacent to.",
    guarantee=0.632,
    citation="Borodin, Pankratov and Salehi-Abari 2019",
)
