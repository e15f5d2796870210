"""Periodic reranking, of Delong, Farhadi, Niazadeh, Sivan and Udwani. A reconstruction.

Time is cut into epochs of one duration. In each, every bin draws a new uniform u, and its gains
count 1 − exp(0.89 (u − 1)) times. Where durations differ, an epoch lasts their mean.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words, as_words, threefry
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates, uniforms
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.reusable.steps import Steps

BETA = 0.89

Epochs = Int[Table, " steps"]


def prepare(briefing: Briefing) -> Epochs:
    """The epoch of each step. The next begins when a place taken at its start would be back."""
    instance, steps = briefing.instance, Steps(briefing.instance)
    mean = np.average(steps.timeline.means.clip(max=2), weights=instance.rates)
    begins, step = np.zeros(instance.horizon, int), 0
    while (step := int(steps.returns(step, mean))) < instance.horizon:
        begins[step] = 1
    return begins.cumsum()


def start(epochs: Epochs, key: Array) -> Words:
    return as_words(key)


def discounted_gain(candidates: Candidates, key: Words) -> Array:
    return candidates.gains * -jnp.expm1(BETA * (uniforms(key, candidates.bins) - 1))


def step(epochs: Epochs, key: Words, arrival: Arrival) -> tuple[Words, Array]:
    epoch = take(epochs, jnp.minimum(arrival.step, len(epochs) - 1))
    chosen, _ = arrival.best(discounted_gain, threefry(key, epoch, 0))
    return key, chosen


def proven_with_durations(run: Conditions) -> float | None:
    in_whole_steps = run.arrivals in ("iid", "shuffled")
    fits = run.one_duration and run.unit_bins and run.weights != "edges" and in_whole_steps
    return 0.589 if fits else None


POLICY = Policy(
    "periodic-reranking",
    step,
    start,
    prepare,
    axes="any",
    takes_drawn=False,
    models=(*CLASSIC, "durations"),
    summary="The largest gain, after a random discount that is drawn anew once in each duration.",
    citation="Delong, Farhadi, Niazadeh, Sivan and Udwani 2022",
)
