"""Poisson online correlated selection.

At time t, a free neighbour is drawn in proportion to its edge's value times exp(t × the bin's
total value). A bin that is still free although the guide loads it heavily is thus caught up.

Weights enter through the guide alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.sampling.proportional import (
    draw_free,
    evenly_free,
    guide_weights,
    race_score,
)


class Boosts(NamedTuple):
    """A drawn instance has no `loads`: by symmetry they are equal, and cancel."""

    weights: Float[Table, " weights"]
    loads: Float[Table, " bins"]


def prepare(briefing: Briefing, guide: str) -> Boosts:
    instance, weights = briefing.instance, guide_weights(briefing, guide)
    if isinstance(instance, DrawnInstance):
        return Boosts(weights, np.zeros(0))
    loads = np.bincount(instance.edge_bins, weights[: instance.edges], instance.bins)
    return Boosts(weights, loads.astype(float))


def boosted_race(candidates: Candidates, tables: Boosts, time: Float[Array, ""]) -> Array:
    boost = jnp.exp(time * tables.loads[candidates.bins])
    return race_score(candidates, tables.weights[candidates.edges] * boost)


def step(tables: Boosts, state: None, arrival: Arrival) -> tuple[None, Array]:
    if not arrival.has("edges"):
        return state, evenly_free(arrival, tables.weights)
    return state, draw_free(arrival, boosted_race, tables, arrival.time)


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.steady and run.unit_bins and run.weights != "edges" else None


POLICY = Policy(
    "poisson-ocs",
    step,
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    takes_capacities=False,
    summary="A free neighbour, drawn in proportion to f × exp(time × the bin's total f).",
    guarantee=0.716,
    citation="Huang, Shu and Yan 2022",
)
