"""Balance, rounded by multi-way online correlated selection. It reads no rates."""

import math

from jax import Array

from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import Crowd, crowd_step
from jaxmatch.policies.rate_free import ranking, water

CUBIC = (4 - 2 * math.sqrt(3)) / 3


def log_boost(level: Array) -> Array:
    return level + level**2 / 2 + CUBIC * level**3


@crowd_step
def step(tables: Array, levels: water.Levels, crowd: Crowd) -> tuple[water.Levels, Array]:
    return water.pour(levels, crowd, log_boost)


POLICY = Policy(
    "balance-ocs",
    step,
    water.start,
    ranking.prepare,
    takes_capacities=False,
    summary="As balance-swor, favouring the bins that got water before and are still free.",
    guarantee=0.593,
    citation="Gao, He, Huang, Nie, Yuan and Zhong 2021",
)
