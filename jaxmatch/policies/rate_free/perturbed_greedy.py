"""Perturbed greedy, reconstructed after Aggarwal, Goel, Karande and Mehta.

Each bin draws a uniform u for the whole sequence, and its gains count 1 − exp(u − 1) times.
With equal weights this is Ranking.
"""

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.arrivals.bits import Words, as_words
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.rate_free import ranking
from jaxmatch.policies.sampling.proportional import uniforms


def start(tables: None, key: Array) -> Words:
    return as_words(key)


def step(tables: None, key: Words, arrival: Arrival) -> tuple[Words, Array]:
    return key, arrival._scan(_serve, own=key)


def _serve(tables: None, key: Words, batch: ArrivalBatch) -> Array:
    def score(chunks: Chunks, gains: Array) -> Array:
        drawn = uniforms((chunks.of(key[0]), chunks.of(key[1])), chunks.bins)
        return gains * -jnp.expm1(drawn - 1)

    return batch.best_gain(score)[0]


def proven(run: Conditions) -> float | None:
    return 0.632 if run.weights == "bins" and run.unit_bins else ranking.proven(run)


POLICY = Policy(
    "perturbed-greedy",
    PaddedStep(step, start=start),
    start,
    models=(*CLASSIC, "durations", "chances"),
    summary="The largest gain, after a random discount on each bin. A reconstruction.",
    guarantee=ranking.POLICY.guarantee,
    citation="Aggarwal, Goel, Karande and Mehta 2011",
)
