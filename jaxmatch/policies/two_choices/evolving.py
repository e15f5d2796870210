"""Evolving suggested matching, reconstructed after Feng, Qiu, Wu and Zhou.

An arrival of the second class tries its first bin with the chance min(a, 1). If that one is
taken, it tries the other with the chance a − 1. The activation a rises in steps from 0 to 2.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words, as_words
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.two_choices import two_classes
from jaxmatch.policies.two_choices.choices import DUMMY
from jaxmatch.policies.two_choices.two_classes import Classes

ACTIVATION = {0.0: 0.0, 0.05: 0.4, 0.075: 1.0, 0.675: 1.2, 0.7: 2.0}
"""Each value holds from its time on."""
CELLS = 400  # Every step of the activation starts a cell.


@functools.cache
def course() -> Float[np.ndarray, "3 cells"]:
    """For each cell of time: the activation, and the phantoms' tries before it and within it.

    A phantom's other bin is a dummy, which is taken with the chance 1 − exp(−tries).
    """
    middles = (np.arange(CELLS) + 0.5) / CELLS
    levels = np.array([*ACTIVATION.values()])[np.searchsorted([*ACTIVATION], middles) - 1]
    tries = [0.0]
    for level in levels:
        taken = -np.expm1(-tries[-1] - level / CELLS / 2)
        tries.append(tries[-1] + (min(level, 1) + max(level - 1, 0) * taken) / CELLS)
    return np.array([levels, tries[:-1], np.diff(tries)], np.float32)


def start(tables: Classes, key: Array) -> Words:
    return as_words(key)


def step(tables: Classes, key: Words, arrival: Arrival) -> tuple[Words, Array]:
    seen = two_classes.visit(tables, arrival)
    cell = jnp.minimum((seen.time * CELLS).astype(jnp.int32), CELLS - 1)
    activation, before, within = (take(row, cell) for row in course())
    exposure = before + within * (seen.time * CELLS - cell)

    def spared(bin_: Array) -> Array:
        return two_classes.spared(tables, key, seen, bin_, exposure)

    is_free = spared(seen.first) & ((seen.first == DUMMY) | arrival.is_free(seen.first))
    bin_ = jnp.where(~is_free & (seen.coin < activation - 1), seen.second, seen.first)
    tries = (seen.first == seen.second) | (seen.coin < activation)
    return key, jnp.where(tries & spared(bin_), bin_, -1)


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.steady and run.unit_bins else None


POLICY = Policy(
    "evolving",
    step,
    start,
    two_classes.prepare,
    axes=two_classes.AXES,
    options={"guide": two_classes.GUIDE},
    takes_capacities=False,
    takes_drawn=False,
    summary="Two choices from an LP, tried more readily as time passes. A reconstruction.",
    guarantee=0.650,
    citation="Feng, Qiu, Wu and Zhou 2023",
)
