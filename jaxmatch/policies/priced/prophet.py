"""Online prophet-inequality matching, reconstructed after Alaei, Hajiaghayi and Liaghat.

The basic program routes each arrival to one bin. Each bin then solves its own stopping problem,
and accepts a weight that is at least what one more place would earn later. That worth only falls
with time, so the answer is stored as the time from which an edge is accepted.

The ratio is 1 − 1/√(k + 3) for the least capacity k. Budgets enter through the guide alone. It cuts
Poisson time into steps, and takes shuffled arrivals for independent ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import guide_values
from jaxmatch.guides.timetable import Timetable, timetable
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.proofs import Conditions, rounded_down
from jaxmatch.policies.two_choices import choices
from jaxmatch.policies.two_choices.choices import DUMMY, Pairs, PairTable

MAX_UPDATES = 4 * 10**9
STEP_COST = 1000  # A step of the recursion takes as long as this many updates.


class Routes(NamedTuple):
    """Each pair is a bin and the start of that edge's `openings`.

    An edge has one opening time for each amount of room, from 1 to its bin's `levels`. A bin
    with no levels accepts everything.
    """

    pairs: PairTable
    openings: Float[Table, " cells"]
    levels: Int[Table, " bins"]


def prepare(briefing: Briefing, guide: str) -> Routes:
    instance, values = briefing.instance, guide_values(briefing, guide)
    table = timetable(instance, briefing.arrivals)
    loads = np.bincount(instance.edge_bins, values, instance.bins)
    # Ten standard deviations above its load, a bin's last place is worth nothing.
    ample = np.minimum(loads + 10 * np.sqrt(loads) + 30, table.steps.sum())
    levels = np.where(instance.capacities < ample, instance.capacities, 0).astype(np.int64)
    cells = offsets_of(levels[instance.edge_bins] * (values > 0))
    updates = int(table.steps.sum()) * (int(cells[-1]) + STEP_COST)
    if cells[-1] and updates > MAX_UPDATES:
        raise InputError(
            f"Its bins' recursions need {updates:,} updates, and the limit is {MAX_UPDATES:,}. "
            "Use a shorter horizon, or the policy 'bid-price'."
        )
    openings = opening_times(instance, table, values, levels, cells) if cells[-1] else np.zeros(0)
    return Routes(_routing(instance, values, cells), np.append(openings, [0.0]), levels)


def opening_times(
    instance: Instance,
    table: Timetable,
    values: Float[np.ndarray, " edges"],
    levels: Int[np.ndarray, " bins"],
    cells: Int[np.ndarray, "edges+1"],
) -> Float[np.ndarray, " cells"]:
    """Run every bin's recursion backwards. Each time lies half a step before the first accepted."""
    edges, states = owners_of(cells), offsets_of(levels + 1)
    state = states[instance.edge_bins[edges]] + np.arange(len(edges)) - cells[edges] + 1
    types, weights = instance.edge_types[edges], instance.edge_weights[edges]
    shares = values[edges] / instance.rates[types]
    worth, refusals = np.zeros(states[-1]), np.zeros(len(edges))
    for period in reversed(range(len(table.steps))):
        offers = shares * table.chances[[period]].toarray()[0, types]
        for _ in range(table.steps[period]):
            surplus = weights - (worth[state] - worth[state - 1])
            refusals += surplus < -1e-12 * weights
            worth += np.bincount(state, offers * np.maximum(surplus, 0), len(worth))
    return (refusals - 0.5) / table.steps.sum()


def _routing(
    instance: Instance, values: Float[np.ndarray, " edges"], cells: Int[np.ndarray, "edges+1"]
) -> PairTable:
    offsets, ends = instance.matrix.indptr, instance.matrix.indptr[1:]
    unused = instance.rates - np.bincount(instance.edge_types, values, instance.types)
    unused = np.where(instance.rates > 0, np.maximum(unused, 0), 1.0)
    columns = (instance.edge_bins, DUMMY), (cells[:-1], 0), (values, unused)
    first, second, masses = (np.insert(column, ends, last) for column, last in columns)
    return choices.pair_table(Pairs(offsets + np.arange(len(offsets)), first, second, masses))


def step(routes: Routes, state: None, arrival: Arrival) -> tuple[None, Array]:
    bin_, first_cell = choices.draw(routes.pairs, arrival)
    safe = jnp.maximum(bin_, 0)
    levels = take(routes.levels, safe)
    level = jnp.minimum(levels, take(arrival.room, safe) if arrival.has("capacities") else 1)
    opening = take(routes.openings, first_cell + jnp.maximum(level - 1, 0))
    return state, jnp.where((level == 0) | (arrival.time >= opening), bin_, -1)


def proven(run: Conditions) -> float | None:
    if run.arrivals == "shuffled" or run.bid_share is not None:
        return None
    return rounded_down(1 - (run.capacities[0] + 3) ** -0.5)


POLICY = Policy(
    "prophet",
    step,
    prepare=prepare,
    axes="any",
    options={"guide": "basic"},
    takes_drawn=False,
    summary="One choice from an LP, which its bin refuses if waiting pays. A reconstruction.",
    guarantee=0.5,
    citation="Alaei, Hajiaghayi and Liaghat 2012",
)
