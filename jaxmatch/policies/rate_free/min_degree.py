"""MinDegree: the free neighbour that the fewest arrivals so far could have taken.

It writes to every neighbour, and so uses `arrival.scan`, which sees a whole batch of sequences.
"""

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
    _, bins = every_bin(tables)
    return jnp.zeros(bins, jnp.int32)


def step(tables: Array, counts: Counts, arrival: Arrival) -> tuple[Counts, Array]:
    return arrival.scan(_serve, own=counts, whole_batch=True)


def _serve(tables: None, counts: Counts, batch: ArrivalBatch) -> tuple[Counts, Array]:
    """Count the arrival at each neighbour, then choose. `counts` has a row for each sequence."""

    def count(counts: Counts, chunks: Chunks) -> Counts:
        return chunks.updated(counts, chunks.bins, chunks.real.astype(jnp.int32))

    counts = batch.fold(count, counts, writes=True)
    chosen, _ = batch.cheapest_free(lambda chunks: chunks.own(counts, chunks.bins))
    return counts, chosen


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
