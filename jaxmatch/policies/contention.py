"""Send each arrival to the free neighbour that later arrivals will miss least. A heuristic."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.errors import real_number
from jaxmatch.online.arrival import Arrival
from jaxmatch.online.briefing import Briefing
from jaxmatch.online.policy import Policy
from jaxmatch.policies.parts.neighbour_sums import Levels, levels_of, neighbour_sums
from jaxmatch.tables import Table


class Tables(NamedTuple):
    of_types: Levels
    of_bins: Levels
    rates: Float[Table, "types+1"]
    weights: Float[Table, " bins"]
    every: Int[Table, ""]


def prepare(briefing: Briefing, effort: float) -> Tables:
    effort = real_number("effort", effort, 0, 1e6)
    instance = briefing.instance
    matrix = instance.matrix
    weights = instance.capacities.astype(float)
    for _ in range(20):
        loads = matrix.T @ (instance.rates / (0.01 + matrix @ weights))
        weights = instance.capacities / (1 + loads)
    refreshes = max(1, effort * max(16, 500_000 // (instance.edges + instance.bins)))
    every = np.int32(np.ceil(instance.horizon / refreshes))
    rates = np.append(instance.rates, 0)
    return Tables(levels_of(matrix), levels_of(matrix.T.tocsr()), rates, weights, every)


def start(tables: Tables, key: Array) -> Float[Array, " bins"]:
    return jnp.asarray(tables.weights)


def step(tables: Tables, weights: Array, arrival: Arrival) -> tuple[Array, Array]:
    def sweep(_: Array, weights: Array) -> Array:
        room = arrival._occupancy.room
        room = arrival.free_bins if room is None else room
        offered = jnp.pad(jnp.where(room > 0, weights, 0), (0, 1))[:, None]
        asked = tables.rates[:, None] / (0.01 + neighbour_sums(tables.of_types, offered))
        loads = neighbour_sums(tables.of_bins, asked)[:-1, 0]
        return room / (1 + loads * (1 - arrival.time))

    due = (arrival.index % tables.every == 0).astype(jnp.int32)
    weights = lax.fori_loop(jnp.int32(0), due, sweep, weights)
    return weights, arrival._cheapest(lambda bins, edges: -weights[bins])


POLICY = Policy(
    "contention",
    step,
    start,
    prepare,
    options={"effort": 1},
    takes_drawn=False,
    summary="A heuristic: the free neighbour that later arrivals will miss least.",
)
