"""Balance, rounded by sampling without replacement. It reads no rates.

Balance is a fractional rule. Each bin has a level, and an arrival pours one unit of water on its
lowest neighbours, raising them together. `water.py` does that. The arrival then takes one of its
free neighbours, with a chance in proportion to the water that the neighbour has just got.

Levels may pass 1. If no free neighbour gets water, the lowest is taken.
"""

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.player import any_bins, count_bins
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.rate_free import water


def step(tables: Array, levels: water.Levels, arrival: Arrival) -> tuple[water.Levels, Array]:
    return arrival.scan(_serve, own=levels, whole_batch=True)


def _serve(tables: None, levels: water.Levels, batch: ArrivalBatch) -> tuple[water.Levels, Array]:
    return water.pour(levels, batch, log_boost=jnp.zeros_like)  # No bin is favoured.


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.counted and run.unit_bins else None


POLICY = Policy(
    "balance-swor",
    in_single_loop(step),
    water.start,
    count_bins,
    axes=any_bins,
    takes_capacities=False,
    summary="Pour a unit on the lowest neighbours; draw a free one in proportion to what it got.",
    guarantee=0.513,
    citation="Huang, Lee, Lu and Shu 2024",
)
