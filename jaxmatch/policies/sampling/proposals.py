"""Proposals, of Braverman, Derakhshan and Molina Lovett.

Each free neighbour proposes on its own, with the chance that the online program matches it given
that it is free. The arrival takes the heaviest proposer. This earns 1 − 1/e of the best online
policy's value, which is no ratio to the optimum.

On a large instance it merges steps, and the proof no longer applies. It cuts Poisson time into
steps, and takes shuffled arrivals for independent ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides import online
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.timetable import timetable


class Proposals(NamedTuple):
    """The chances, laid out as the online program's cells.

    Attributes:
        chances: The chance of each cell.
        types: A type's first stage, its last, its degree, and its first cell less its first edge.
        stages: The number of stages.
        half_step: The time from an arrival to the middle of its step.
    """

    chances: Float[Table, " cells"]
    types: Int[Table, "types 4"]
    stages: Float[Table, ""]
    half_step: Float[Table, ""]


def prepare(briefing: Briefing) -> Proposals:
    instance = briefing.instance
    stages, spans, starts, shares, _ = online.solve(
        instance, timetable(instance, briefing.arrivals)
    )
    origins = (starts - instance.matrix.indptr)[:-1]
    types = np.column_stack([spans[:, 0], spans.sum(axis=1) - 1, instance.degrees, origins])
    half_step = 0.0 if briefing.arrivals == "poisson" else 0.5 / instance.horizon
    chances = shares if len(shares) else np.zeros(1)
    return Proposals(chances, types, np.array(float(stages)), np.array(half_step))


def step(tables: Proposals, state: None, arrival: Arrival) -> tuple[None, Array]:
    first, last, degree, origin = take(tables.types, arrival.type)
    stage = ((arrival.time + tables.half_step) * tables.stages).astype(jnp.int32)
    origin += (jnp.clip(stage, first, last) - first) * degree
    chosen, gain = arrival.best(_gain_if_proposing, tables.chances, origin)
    return state, jnp.where(gain >= 0, chosen, -1)


def _gain_if_proposing(
    candidates: Candidates, chances: Float[Table, " cells"], origin: Int[Array, ""]
) -> Array:
    cells = jnp.clip(origin + candidates.edges, 0, len(chances) - 1)  # Padding has any edge.
    return jnp.where(candidates.uniforms < chances[cells], candidates.gains, -1)


POLICY = Policy(
    "proposals",
    step,
    prepare=prepare,
    axes="any",
    takes_capacities=False,
    takes_drawn=False,
    summary="Free neighbours propose as the online LP says; the heaviest proposer.",
    citation="Braverman, Derakhshan and Molina Lovett 2022",
)
