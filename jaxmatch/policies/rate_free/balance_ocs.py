"""Balance, rounded by multi-way online correlated selection. It reads no rates.

As in `balance_swor.py`, an arrival pours one unit of water on its lowest neighbours, and takes a
free one in proportion to the water that it got. Here that chance is also multiplied by
exp(y + y²/2 + c y³), for a bin at the level y. So a bin that is still free after much water is
favoured.
"""

import math

from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.player import any_bins, count_bins
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.rate_free import water

CUBIC = (4 - 2 * math.sqrt(3)) / 3


def log_boost(level: Array) -> Array:
    return level + level**2 / 2 + CUBIC * level**3


def step(tables: Array, levels: water.Levels, arrival: Arrival) -> tuple[water.Levels, Array]:
    return arrival.scan(_serve, own=levels, whole_batch=True)


def _serve(tables: None, levels: water.Levels, batch: ArrivalBatch) -> tuple[water.Levels, Array]:
    return water.pour(levels, batch, log_boost)


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.counted and run.unit_bins else None


POLICY = Policy(
    "balance-ocs",
    in_single_loop(step),
    water.start,
    count_bins,
    axes=any_bins,
    takes_capacities=False,
    summary="As balance-swor, favouring the bins that got water before and are still free.",
    guarantee=0.593,
    citation="Gao, He, Huang, Nie, Yuan and Zhong 2021",
)
