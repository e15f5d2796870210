"""MinDegree: the free neighbour that the fewest arrivals so far could have taken."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.player import any_bins, count_bins, every_bin
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.policies.proofs import Conditions

Counts = Int[Array, "... bins"]


def start(tables: Bool[Array, "bins 0"], key: Array) -> Counts:
    return jnp.zeros(every_bin(tables)[1], jnp.int32)


def step(tables: Array, counts: Counts, arrival: Arrival) -> tuple[Counts, Array]:
    return arrival.scan(_serve, own=counts, whole_batch=True)


def _serve(tables: None, counts: Counts, batch: ArrivalBatch) -> tuple[Counts, Array]:
    def count(counts: Counts, chunks: Chunks) -> Counts:
        return chunks.updated(counts, chunks.bins, chunks.real.astype(jnp.int32))

    counts = batch.fold(count, counts, writes=True)
    return counts, batch.cheapest_free(lambda chunks: chunks.own(counts, chunks.bins))[0]


def proven(run: Conditions) -> float | None:
    if not (run.counted and run.unit_bins):
        return None
    return POLICY.guarantee if run.steady else 0.5  # Its matching is maximal.


POLICY = Policy(
    "min-degree",
    in_single_loop(step),
    start,
    count_bins,
    axes=any_bins,
    summary="The free neighbour that the fewest arrivals so far were adjacent to.",
    guarantee=0.632,
    citation="Borodin, Pankratov and Salehi-Abari 2019",
)
