"""Ranking: shuffle the bins once for each sequence, and take the earliest free neighbour."""

import numpy as np
from jax import Array
from jaxtyping import Bool

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.order import Order, random_order
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing


def prepare(briefing: Briefing) -> Bool[np.ndarray, "bins 0"]:
    """An empty table, whose shape tells `start` how many bins there are."""
    return np.empty((briefing.instance.bins, 0), bool)


def start(tables: Bool[Array, "bins 0"], key: Array) -> Order:
    return random_order(key, len(tables))


def step(tables: Bool[Array, "bins 0"], order: Order, arrival: Arrival) -> tuple[Order, Array]:
    return arrival._earliest(order)


POLICY = Policy(
    "ranking",
    step,
    start,
    prepare,
    summary="The earliest free neighbour in one random order of the bins.",
    guarantee=0.696,
    citation="Karp, Vazirani and Vazirani 1990; ratio by Mahdian and Yan 2011",
)
