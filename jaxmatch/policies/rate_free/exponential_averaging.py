"""Exponential averaging, reconstructed after Feldman, Korula, Mirrokni, Muthukrishnan and Pál.

A bin of capacity n is priced at a weighted mean of its n places. From the heaviest down, each
counts 1 + 1/n times as much as the one before, and an empty place weighs 0. An arrival takes the
largest weight less price, if that is positive. Without disposal no weights are kept, and the
latest arrival stands for the heaviest.

Its ratio is 1 − (1 + 1/n)⁻ⁿ for the least capacity n.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.sizes import power_of_two
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.proofs import Conditions, rounded_down


class Averages(NamedTuple):
    """Each bin's capacity, and the share of its price that comes from its heaviest place."""

    capacities: Int[Table, " bins"]
    shares: Float[Table, " bins"]

    @property
    def reads_sorted_weights(self) -> bool:
        """Asks the engine to keep each bin's weights in order, which spares `held` a sort."""
        return True


class Prices(NamedTuple):
    """Each bin's price. Under disposal, that of the `latest` pick is not yet brought up to date."""

    values: Float[Array, " bins"]
    latest: Int[Array, ""]


def prepare(briefing: Briefing) -> Averages:
    places = np.maximum(briefing.instance.capacities, 1).astype(np.int64)
    return Averages(places, 1 / (places * np.expm1(places * np.log1p(1 / places))))


def start(tables: Averages, key: Array) -> Prices:
    return Prices(jnp.zeros(len(tables.shares), jnp.float32), jnp.int32(0))


def gain_less_price(candidates: Candidates, prices: Float[Array, " bins"]) -> Array:
    return candidates.gains - prices[candidates.bins]


def weight_less_price(candidates: Candidates, prices: Float[Array, " bins"]) -> Array:
    """The margin under disposal, where the price already covers the weight that is dropped."""
    return candidates.weights - prices[candidates.bins]


def step(tables: Averages, prices: Prices, arrival: Arrival) -> tuple[Prices, Array]:
    values = prices.values
    disposes = arrival.has("disposal") and arrival.has("weights")
    if disposes:
        values = values.at[prices.latest].set(_average(tables, arrival, prices.latest), **IN_RANGE)
    chosen, margin = arrival.best(weight_less_price if disposes else gain_less_price, values)
    chosen = jnp.where(margin > 0, chosen, -1)
    bin_ = jnp.maximum(chosen, 0)
    if not disposes:
        rise = take(values, bin_) / take(tables.capacities, bin_)
        rise += arrival.weight_to(bin_) * take(tables.shares, bin_)
        values = values.at[bin_].add(jnp.where(chosen >= 0, rise, 0), **IN_RANGE)
    return Prices(values, bin_), chosen


def _average(tables: Averages, arrival: Arrival, bin_: Int[Array, ""]) -> Float[Array, ""]:
    weights = arrival.held(bin_)
    places = take(tables.capacities, bin_)
    heavier = places - 1 - jnp.arange(len(weights), dtype=jnp.int32)
    growth = jnp.exp(jnp.float32(heavier) * jnp.log1p(1 / jnp.float32(places)))
    terms = jnp.where(heavier >= 0, weights * growth, 0)
    # Added in halves, so that neither the batch nor the padding can reorder the sum.
    terms = jnp.pad(terms, (0, power_of_two(len(terms)) - len(terms)))
    while len(terms) > 1:
        terms = jnp.add(*jnp.split(terms, 2))
    return terms[0] * take(tables.shares, bin_)


def proven(run: Conditions) -> float | None:
    least = run.capacities[0]
    return rounded_down(-np.expm1(-least * np.log1p(1 / least))) if run.keeps_heaviest else None


POLICY = Policy(
    "exponential-averaging",
    step,
    start,
    prepare,
    axes="bins",
    summary="The largest weight less a mean of what the bin holds. A reconstruction.",
    guarantee=0.5,
    citation="Feldman, Korula, Mirrokni, Muthukrishnan and Pál 2009",
)
