"""Balance, rounded by sampling without replacement. It reads no rates."""

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import Crowd, crowd_step
from jaxmatch.policies.rate_free import ranking, water


@crowd_step
def step(tables: Array, levels: water.Levels, crowd: Crowd) -> tuple[water.Levels, Array]:
    return water.pour(levels, crowd, jnp.zeros_like)


POLICY = Policy(
    "balance-swor",
    step,
    water.start,
    ranking.prepare,
    takes_capacities=False,
    summary="Pour a unit on the lowest neighbours; draw a free one in proportion to what it got.",
    guarantee=0.513,
    citation="Huang, Lee, Lu and Shu 2024",
)
