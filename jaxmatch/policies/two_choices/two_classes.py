"""What `multistage` and `evolving` share: two classes of arrival, in bins that are all saturated.

An arrival draws two opposite points of its type's circle. It is of the first class if they fall
in one bin, which it then always tries, and otherwise of the second.

The proofs fill every type up to its rate and every bin up to 1, with edges of weight 0 to dummy
bins and from phantom arrivals of the second class. We take the limit of many dummies. Each is
then met once at most, so its state is a fresh draw. The phantoms reach each bin as a Poisson
process of its own, so one draw for the sequence says when they take it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words, threefry, unit_interval
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import uniforms
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import Guide, guide_values
from jaxmatch.policies.two_choices import choices, jaillet_lu_general
from jaxmatch.policies.two_choices.choices import DUMMY, PairTable

GUIDE = "jaillet-lu"
AXES = {"pairs": "any", "slack": "bins"}


class Classes(NamedTuple):
    """The pairs, the rate of phantoms at each bin, and the time that one step takes."""

    pairs: PairTable
    slack: Float[Table, " bins"]
    tick: Float[Table, ""]


class Visit(NamedTuple):
    """One arrival: its two bins in random order, its time, and random numbers of its own."""

    first: Int[Array, ""]
    second: Int[Array, ""]
    time: Float[Array, ""]
    coin: Float[Array, ""]
    dummy_draw: Float[Array, ""]


def prepare(briefing: Briefing, guide: str) -> Classes:
    instance, values = briefing.instance, guide_values(briefing, guide)
    pairs = jaillet_lu_general.from_guide(Guide.of(instance, values))
    slack = np.maximum(1 - np.bincount(instance.edge_bins, values, instance.bins), 0.0)
    tick = 0.0 if briefing.arrivals == "poisson" else 1 / instance.horizon
    return Classes(pairs, slack, np.array(tick))


def visit(tables: Classes, arrival: Arrival) -> Visit:
    """The rules run in continuous time, so an arrival comes at a random moment of its step."""
    moment, coin, dummy = unit_interval(threefry(arrival.bits, jnp.arange(3), 0)[0])
    time = arrival.time + moment * tables.tick
    return Visit(*choices.draw(tables.pairs, arrival), time, coin, dummy)


def spared(
    tables: Classes, key: Words, seen: Visit, bin_: Int[Array, ""], exposure: Float[Array, ""]
) -> Bool[Array, ""]:
    """Whether no phantom has taken `bin_`, once a slack of 1 expects `exposure` of their tries."""
    dummy = bin_ == DUMMY
    slack = jnp.where(dummy, 1, take(tables.slack, jnp.maximum(bin_, 0)))
    return jnp.where(dummy, seen.dummy_draw, uniforms(key, bin_)) < jnp.exp(-slack * exposure)
