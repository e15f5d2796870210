"""The linear value function of Rusmevichientong, Sumida and Topaloglu. A reconstruction.

θ(t, z) is what one free place of bin z is worth from step t on. Taking a place for a duration costs
θ(t + 1, z) − E θ(t + duration, z), and an edge's margin is its weight less that cost. Going
backward, each type adds its chance of coming × its best positive margin / capacity to the θ of the
bin that has that margin. Online, an arrival takes the free bin of largest positive margin.

The paper proves half of the best online policy's value. That is no ratio to our bound.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.reusable.steps import Steps, StepTable

MOST_WORK = 2**28  # About ten seconds.
STEP_WORK = 2_000  # What a step costs by itself, counted in edges.


def is_affordable(instance: Instance) -> bool:
    return instance.horizon * (instance.edges + instance.bins + STEP_WORK) <= MOST_WORK


def prepare(briefing: Briefing) -> StepTable:
    """The cost of each edge at each step."""
    instance = briefing.instance
    if not is_affordable(instance):
        raise InputError(
            f"It visits every edge at every step, and {instance.horizon:,} steps of "
            f"{instance.edges:,} edges are too many. Use mean-field."
        )
    steps, types, bins = Steps(instance), instance.edge_types, instance.edge_bins
    theta = np.zeros((instance.horizon + 1, instance.bins))
    costs = np.zeros((-(-instance.horizon // steps.stride), instance.edges), np.float32)
    on_return = np.zeros(instance.edges)
    for step in reversed(range(instance.horizon)):
        later = theta[step + 1, bins]
        if steps.is_random:
            # The duration has no memory: it ends within this step, or starts anew at the next.
            on_return = later + steps.survival(step)[types] * (on_return - later)
        else:
            on_return = theta[steps.returns(step, steps.timeline.means)[types], bins]
        costs[step // steps.stride] = cost = later - on_return
        margins = np.maximum(instance.edge_weights - cost, 0) * steps.open(step)[bins]
        theta[step] = theta[step + 1] + _earnings(instance, steps.arrivals(step), margins)
    return StepTable.of(steps, costs)


def _earnings(
    instance: Instance, arrivals: Float[np.ndarray, " types"], margins: Float[np.ndarray, " edges"]
) -> Float[np.ndarray, " bins"]:
    """What a place of each bin earns in one step. Bins that tie for a type share it equally."""
    types, best = instance.edge_types, np.zeros(instance.types)
    np.maximum.at(best, types, margins)
    wins = margins == best[types]
    earned = wins * (arrivals * best / np.bincount(types, wins, instance.types).clip(1))[types]
    return np.bincount(instance.edge_bins, earned, instance.bins) / instance.capacities.clip(1)


def margin(candidates: Candidates, costs: StepTable, row: Array) -> Array:
    return candidates.gains - costs.at(row, candidates.edges)


def step(costs: StepTable, state: None, arrival: Arrival) -> tuple[None, Array]:
    chosen, best = arrival.best(margin, costs, costs.start_of(arrival.step))
    return state, jnp.where(best > 0, chosen, -1)


POLICY = Policy(
    "rusmevichientong",
    step,
    prepare=prepare,
    axes=StepTable.padded,
    takes_drawn=False,
    models=(*CLASSIC, "durations"),
    summary="The largest weight less what the place would earn while it is away. A reconstruction.",
    citation="Rusmevichientong, Sumida and Topaloglu 2020",
)
