"""Perturbed greedy, reconstructed after Aggarwal, Goel, Karande and Mehta.

Each bin draws a uniform u for the whole sequence, and its gains count 1 − exp(u − 1) times.
With equal weights this is Ranking.
"""

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.arrivals.bits import Words, as_words
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates, uniforms
from jaxmatch.engine.online.policy import Policy
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.rate_free import ranking


def start(tables: None, key: Array) -> Words:
    """Each u is a hash of these two words and the bin, which spares a table of them."""
    return as_words(key)


def discounted_gain(candidates: Candidates, key: Words) -> Array:
    return candidates.gains * -jnp.expm1(uniforms(key, candidates.bins) - 1)


def step(tables: None, key: Words, arrival: Arrival) -> tuple[Words, Array]:
    chosen, _ = arrival.best(discounted_gain, key)
    return key, chosen


def proven(run: Conditions) -> float | None:
    return 0.632 if run.weights == "bins" and run.unit_bins else ranking.proven(run)


POLICY = Policy(
    "perturbed-greedy",
    step,
    start,
    axes="",
    models=(*CLASSIC, "durations", "chances"),
    summary="The largest gain, after a random discount on each bin. A reconstruction.",
    guarantee=ranking.POLICY.guarantee,
    citation="Aggarwal, Goel, Karande and Mehta 2011",
)
