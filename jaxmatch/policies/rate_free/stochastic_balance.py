"""Stochastic balance, of Mehta and Panigrahi, for offers that may fail.

A bin's load is the sum of the chances of the offers that it has had, and an arrival goes to the
free neighbour of least load. While a bin of one place is free, all those offers have failed. For
other bins this is a reconstruction: an offer adds its expected share of the capacity or budget.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions, rounded_down

Loads = Float[Array, " bins"]


class Shares(NamedTuple):
    """The share of each bin that one success uses, and that one unit of its weight uses."""

    of_success: Float[Table, " bins"]
    of_weight: Float[Table, " bins"]


def prepare(briefing: Briefing) -> Shares:
    instance = briefing.instance
    budgets = np.full(instance.bins, np.inf) if instance.budgets is None else instance.budgets
    return Shares(1 / instance.capacities.clip(1), 1 / budgets.clip(1e-30))


def start(shares: Shares, key: Array) -> Loads:
    return jnp.zeros(len(shares.of_success), jnp.float32)


def step(shares: Shares, loads: Loads, arrival: Arrival) -> tuple[Loads, Array]:
    chosen = arrival.cheapest_free(loads)
    bin_, is_chosen = jnp.maximum(chosen, 0), arrival.neighbours == chosen
    chance, weight = ((is_chosen * part).max() for part in (arrival.chances, arrival.weights))
    share = jnp.maximum(take(shares.of_success, bin_), weight * take(shares.of_weight, bin_))
    return loads.at[bin_].set(take(loads, bin_) + chance * share, **IN_RANGE), chosen


def proven_with_chances(run: Conditions) -> float | None:
    """½ (1 + (1 − π)^(2/π)) for one chance π, which tends to 0.567 as π vanishes."""
    if not (run.counted and run.unit_bins and run.equal_chances and run.largest_chance > 0):
        return None
    return rounded_down((1 + (1 - run.largest_chance) ** (2 / run.largest_chance)) / 2)


POLICY = Policy(
    "stochastic-balance",
    step,
    start,
    prepare,
    axes="bins",
    takes_drawn=False,
    models=(*CLASSIC, "chances"),
    summary="The free neighbour whose earlier offers have the least sum of chances.",
    citation="Mehta and Panigrahi 2012",
)
