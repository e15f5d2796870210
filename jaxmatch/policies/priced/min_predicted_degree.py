"""MinPredictedDegree: the free neighbour with the least total rate of adjacent types.

Its better bounds hold for certain random graphs only. On any graph it is a greedy rule with a
fixed order of the bins, and has that guarantee.
"""

import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.proofs import Conditions


def prepare(briefing: Briefing) -> Int[np.ndarray, " bins"]:
    """The place of each bin by rising expected degree, then by number."""
    instance = briefing.instance
    if isinstance(instance, DrawnInstance):
        return np.arange(instance.bins)
    # In 32 bits, sums that differ only by the order of their terms tie.
    degrees = (instance.matrix.T @ instance.rates).astype(np.float32)
    return np.argsort(np.argsort(degrees, kind="stable"))


def step(ranks: Int[Array, " bins"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if isinstance(arrival, DrawnArrival):
        return state, arrival.first_free()
    return arrival._scan(_earliest, ranks, queues=True)


def _earliest(ranks: Int[Array, " bins"], state: None, batch: ArrivalBatch) -> tuple[None, Array]:
    return state, batch.cheapest_free(lambda chunks: take(ranks, chunks.bins))[0]


def proven(run: Conditions) -> float | None:
    if not (run.counted and run.unit_bins):
        return None
    return POLICY.guarantee if run.random_order else 0.5  # Its matching is maximal.


POLICY = Policy(
    "min-predicted-degree",
    PaddedStep(step, serial=True),
    prepare=prepare,
    summary="The free neighbour that the fewest arrivals are expected to be adjacent to.",
    guarantee=0.632,
    citation="Aamand, Chen and Indyk 2022; ratio by Goel and Mehta 2008",
)
