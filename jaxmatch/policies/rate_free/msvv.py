"""The rule of Mehta, Saberi, Vazirani and Vazirani, for budgets.

A bin scores the payment that it can still make, times 1 − exp(the share of its budget that is
spent − 1). Without budgets, the share is that of its capacity.

Its ratio of 1 − 1/e is the limit of small bids. Where a bid can take a share s of a budget, the
same primal-dual argument gives (1 − 1/e)(1 − 2s), and a result shows that.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions, rounded_down


def prepare(briefing: Briefing) -> Bool[np.ndarray, " bins"] | None:
    """Under budgets, which bins have an infinite one."""
    budgets = briefing.instance.budgets
    return None if budgets is None else np.isinf(budgets)


def discounted_gain(candidates: Candidates, unlimited: Bool[Table, " bins"] | None) -> Array:
    left = candidates.share_left
    if unlimited is not None:
        left = jnp.where(unlimited[candidates.bins], 1, left)
    return candidates.gains * -jnp.expm1(-left)


def step(
    unlimited: Bool[Table, " bins"] | None, state: None, arrival: Arrival
) -> tuple[None, Array]:
    chosen, _ = arrival.best(discounted_gain, unlimited)
    return state, chosen


def proven(run: Conditions) -> float | None:
    """The published 1 − 1/e is the limit of small bids.

    With bids of up to a share s of a budget, its primal-dual proof loses s/2 to the size of the
    steps, and s/(1 − s) to the bins that end too near their budgets to pay a whole bid.
    """
    if not run.budgets_alone or run.bid_share is None or run.bid_share >= 0.5:
        return None
    return rounded_down((1 - 1 / math.e) * (1 - 2 * run.bid_share))


POLICY = Policy(
    "msvv",
    step,
    prepare=prepare,
    axes="bins",
    models=(*CLASSIC, "chances"),
    summary="The largest payment, discounted by the share of the budget that is spent.",
    citation="Mehta, Saberi, Vazirani and Vazirani 2007",
)
