"""MinPredictedDegree: the free neighbour with the least total rate of adjacent types.

Its better bounds hold for certain random graphs only. On any graph it is a greedy rule with a
fixed order of the bins, and has that guarantee.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.policy import Policy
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


def priority(candidates: Candidates, ranks: Int[Array, " bins"]) -> Array:
    return -jnp.float32(ranks[candidates.bins])


def step(ranks: Int[Array, " bins"], state: None, arrival: Arrival) -> tuple[None, Array]:
    if not arrival.has("edges"):  # All bins of a drawn instance have the same expected degree.
        return state, arrival.first_free()
    chosen, _ = arrival.best(priority, ranks, among="free")
    return state, chosen


def proven(run: Conditions) -> float | None:
    if not (run.counted and run.unit_bins):
        return None
    return POLICY.guarantee if run.random_order else 0.5  # Its matching is maximal.


POLICY = Policy(
    "min-predicted-degree",
    in_single_loop(step),
    prepare=prepare,
    axes="bins",
    summary="The free neighbour that the fewest arrivals are expected to be adjacent to.",
    guarantee=0.632,
    citation="Aamand, Chen and Indyk 2022; ratio by Goel and Mehta 2008",
)
