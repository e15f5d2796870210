"""Dual mirror descent, of Balseiro, Lu and Mirrokni, in its plain gradient form.

An arrival aims at the largest weight less price × use, if that is positive, whether or not the
bin has anything left. That bin's price rises with the use, and all prices fall at the pace that
would just use up their bins. The use is one place or, under budgets, the weight. That second form
is a reconstruction.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import real_number
from jaxmatch.engine.arrays import IN_RANGE, Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing

STEEPEST = 1e30  # The fall under an infinite budget, which must stay finite in 32 bits.


class Paces(NamedTuple):
    """How fast the prices move.

    Attributes:
        rise: What a price gains for one unit of use.
        falls: What each price loses over the whole horizon.
        heaviest: The largest weight. Weights and budgets are divided by it.
    """

    rise: Float[Table, ""]
    falls: Float[Table, " bins"]
    heaviest: Float[Table, ""]


class Prices(NamedTuple):
    """Each price as of its last rise, and the time of that rise.

    The fall since then is applied when a price is read, so a step touches only its neighbours.
    """

    values: Float[Array, "... bins"]
    times: Float[Array, "... bins"]


def check_options(step_size: float) -> float:
    return real_number("step_size", step_size, 0, 10_000)


def prepare(briefing: Briefing, step_size: float) -> Paces:
    instance = briefing.instance
    rise = check_options(step_size) / math.sqrt(instance.horizon)
    has_weights = instance.weights is not None and instance.weights.any()
    heaviest = instance.edge_weights.max() if has_weights else 1.0
    supplies = instance.capacities if instance.budgets is None else instance.budgets / heaviest
    return Paces(np.array(rise), rise * np.minimum(supplies, STEEPEST), np.array(heaviest))


def start(paces: Paces, key: Array) -> Prices:
    return Prices(*jnp.zeros((2, len(paces.falls)), jnp.float32))


def price_now(paces: Paces, prices: Prices, bins: Array, now: Array) -> Array:
    """The price that each of `bins` last rose to, less its fall since then."""
    elapsed = jnp.maximum(now - prices.times[bins], 0)
    return jnp.maximum(prices.values[bins] - paces.falls[bins] * elapsed, 0)


def margin_of_place(candidates: Candidates, paces: Paces, prices: Prices, now: Array) -> Array:
    return candidates.weights / paces.heaviest - price_now(paces, prices, candidates.bins, now)


def margin_of_payment(candidates: Candidates, paces: Paces, prices: Prices, now: Array) -> Array:
    reward = candidates.weights / paces.heaviest
    return reward - price_now(paces, prices, candidates.bins, now) * reward


def step(paces: Paces, prices: Prices, arrival: Arrival) -> tuple[Prices, Array]:
    margin = margin_of_payment if arrival.has("budgets") else margin_of_place
    chosen, best = arrival.best(margin, paces, prices, arrival.time, among="all")
    chosen = jnp.where(best > 0, chosen, -1)
    bin_ = jnp.maximum(chosen, 0)
    price = price_now(paces, prices, bin_, arrival.time)
    use = arrival.weight_to(bin_) / paces.heaviest if arrival.has("budgets") else 1
    price += jnp.where(chosen >= 0, paces.rise * use, 0)
    values = prices.values.at[bin_].set(price, **IN_RANGE)
    return Prices(values, prices.times.at[bin_].set(arrival.time, **IN_RANGE)), chosen


POLICY = Policy(
    "dual-descent",
    step,
    start,
    prepare,
    axes="bins",
    options={"step_size": 1},
    summary="The largest weight less a price that rises with use and falls with time.",
    citation="Balseiro, Lu and Mirrokni 2020",
)
