"""Multistage suggested matching, reconstructed after Yan.

Each arrival draws two bins from the solution of an LP. If they are one bin, it is of the first
class and always tries that bin. Otherwise it is of the second class, and the time decides. In the
first stage it is dropped. In the second it tries one of its two bins at random. In the third it
does the same, unless just one of them was free when that stage began: then it tries that one.

The proof needs every type and bin to be saturated, so it adds dummy bins and phantom arrivals,
which earn nothing. A bin that a phantom has taken is not tried. `two_classes.py` draws both.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, UInt32

from jaxmatch.engine.arrivals.bits import Words, as_words
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.masks import words_for
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.policy import Policy
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.two_choices import two_classes
from jaxmatch.policies.two_choices.choices import DUMMY
from jaxmatch.policies.two_choices.two_classes import Classes

SECOND_STAGE, THIRD_STAGE = 0.05, 0.75
# In the third stage, a phantom also tries a free bin in the place of a dummy that was taken.
LATE_RATE = 2 - math.exp(SECOND_STAGE - THIRD_STAGE)


class Snapshot(NamedTuple):
    """The key of the phantoms' draws, and the free bins, `frozen` once the third stage begins."""

    key: Words
    free: UInt32[Array, " words"]
    frozen: Bool[Array, ""]


def start(tables: Classes, key: Array) -> Snapshot:
    free = jnp.zeros(words_for(len(tables.slack)), jnp.uint32)
    return Snapshot(as_words(key), free, jnp.bool_(False))


def exposure(time: Array | float) -> Array:
    """The tries that phantoms of rate 1 have made by `time` at a bin that is still free."""
    second = jnp.clip(time, SECOND_STAGE, THIRD_STAGE) - SECOND_STAGE
    return second + LATE_RATE * jnp.maximum(time - THIRD_STAGE, 0)


def step(tables: Classes, state: Snapshot, arrival: Arrival) -> tuple[Snapshot, Array]:
    seen = two_classes.visit(tables, arrival)
    free = jnp.where(state.frozen, state.free, arrival.occupancy.free)
    late = seen.time > THIRD_STAGE

    def was_free(bin_: Array) -> Array:
        spared = two_classes.spared(tables, state.key, seen, bin_, exposure(THIRD_STAGE))
        return spared & ((bin_ == DUMMY) | Occupancy(free, None).is_free(bin_))

    bin_ = jnp.where(late & ~was_free(seen.first) & was_free(seen.second), seen.second, seen.first)
    tries = (seen.first == seen.second) | (seen.time > SECOND_STAGE)
    tries &= two_classes.spared(tables, state.key, seen, bin_, exposure(seen.time))
    return Snapshot(state.key, free, state.frozen | late), jnp.where(tries, bin_, -1)


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.steady and run.unit_bins else None


POLICY = Policy(
    "multistage",
    step,
    start,
    two_classes.prepare,
    axes=two_classes.AXES,
    options={"guide": two_classes.GUIDE},
    takes_capacities=False,
    takes_drawn=False,
    summary="Of two choices from an LP: none, then either, then the free one. A reconstruction.",
    guarantee=0.645,
    citation="Yan 2024",
)
