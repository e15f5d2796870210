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
from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.per_bin import padded_bins, weight_to

STEEPEST = 1e30  # The fall under an infinite budget, which must stay finite in 32 bits.


class Paces(NamedTuple):
    """A price's rise for a unit of use, and its fall over the horizon.

    Weights count as shares of the `heaviest`.
    """

    rise: Float[Table, ""]
    falls: Float[Table, " bins"]
    heaviest: Float[Table, ""]


class Prices(NamedTuple):
    """Each price when it last rose, and that time. So a step touches only its neighbours."""

    values: Float[Array, "... bins"]
    times: Float[Array, "... bins"]


def check_options(step_size: float) -> float:
    return real_number("step_size", step_size, 0, 10_000)


def prepare(briefing: Briefing, step_size: float) -> Paces:
    instance = briefing.instance
    rise = check_options(step_size) / math.sqrt(instance.horizon)
    heaviest = 1.0 if instance.weights is None else instance.weights.max(initial=0) or 1.0
    supplies = instance.capacities if instance.budgets is None else instance.budgets / heaviest
    return Paces(np.array(rise), rise * np.minimum(supplies, STEEPEST), np.array(heaviest))


def start(paces: Paces, key: Array) -> Prices:
    return Prices(*jnp.zeros((2, len(paces.falls)), jnp.float32))


def step(paces: Paces, prices: Prices, arrival: Arrival) -> tuple[Prices, Array]:
    chosen = arrival._scan(_aim, paces, prices)
    bin_ = jnp.maximum(chosen, 0)
    price = _fallen(paces, bin_, Prices(*(take(part, bin_) for part in prices)), arrival.time)
    use = 1 if arrival._occupancy.budget is None else weight_to(arrival, bin_) / paces.heaviest
    price += jnp.where(chosen >= 0, paces.rise * use, 0)
    values = prices.values.at[bin_].set(price, **IN_RANGE)
    return Prices(values, prices.times.at[bin_].set(arrival.time, **IN_RANGE)), chosen


def _fallen(paces: Paces, bins: Array, last: Prices, now: Array) -> Array:
    return jnp.maximum(last.values - take(paces.falls, bins) * jnp.maximum(now - last.times, 0), 0)


def _aim(paces: Paces, prices: Prices, batch: ArrivalBatch) -> Array:
    graph = batch.neighbours.graph

    def loss(chunks: Chunks) -> tuple[Array, Array]:
        last = Prices(*(chunks.own(part, chunks.bins) for part in prices))
        price = _fallen(paces, chunks.bins, last, chunks.of(batch.time))
        weight = 1 if graph.weights is None else take(graph.weights.values, chunks.edges)
        reward = weight / paces.heaviest
        use = 1 if batch.occupancy.budget is None else reward
        # A bin that was closed from the start is no option at all.
        return price * use - reward, chunks.real & graph.empty.is_free(chunks.bins)

    chosen, least = batch._least(loss, batch.fold)
    return jnp.where(least < 0, chosen, -1)


POLICY = Policy(
    "dual-descent",
    PaddedStep(step, padded_bins, start),
    start,
    prepare,
    options={"step_size": 1},
    summary="The largest weight less a price that rises with use and falls with time.",
    citation="Balseiro, Lu and Mirrokni 2020",
)
