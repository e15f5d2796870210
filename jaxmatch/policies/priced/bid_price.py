"""Static bid prices: the duals of the basic program, fixed for the whole sequence.

An arrival takes the largest gain less price, unless that is negative. A bin's price is the dual
of its capacity, plus the payment times the dual of its budget. Only a success pays that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.linear import basic_duals
from jaxmatch.models.registry import CLASSIC

SHADE = 1 - 1e-5
"""The program's own edges often break even exactly, and rounding must not refuse them."""


class BidPrices(NamedTuple):
    """Each bin's price for a place, and the share of a payment that its budget's price leaves."""

    places: Float[Table, " bins"]
    kept: Float[Table, " bins"]


def prepare(briefing: Briefing) -> BidPrices:
    duals = basic_duals(briefing.instance)
    # At a budget's price of 1 every payment breaks even, so a higher one proves no more.
    return BidPrices(SHADE * duals.places, 1 - SHADE * duals.budgets.clip(max=1))


def margin(candidates: Candidates, prices: BidPrices) -> Array:
    charged = prices.places[candidates.bins] * candidates.chances
    return candidates.gains * prices.kept[candidates.bins] - charged


def step(prices: BidPrices, state: None, arrival: Arrival) -> tuple[None, Array]:
    chosen, best = arrival.best(margin, prices)
    return state, jnp.where(best >= 0, chosen, -1)


POLICY = Policy(
    "bid-price",
    step,
    prepare=prepare,
    axes="bins",
    takes_drawn=False,
    models=(*CLASSIC, "chances"),
    summary="The largest gain less the bin's dual in the basic LP, unless that is negative.",
)
