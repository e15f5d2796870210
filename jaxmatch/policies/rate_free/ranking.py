"""Ranking: shuffle the bins once for each sequence, and take the earliest free neighbour."""

from jax import Array
from jaxtyping import Bool

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.order import Order, random_order
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.player import any_bins, count_bins, every_bin
from jaxmatch.engine.online.policy import Policy
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions


def start(tables: Bool[Array, "bins 0"], key: Array) -> Order:
    return random_order(key, *every_bin(tables))


def step(tables: Bool[Array, "bins 0"], order: Order, arrival: Arrival) -> tuple[Order, Array]:
    return arrival.earliest_free(order)


def proven(run: Conditions) -> float | None:
    if not (run.counted and run.unit_bins):
        return None
    return POLICY.guarantee if run.random_order else 0.632


def proven_with_chances(run: Conditions) -> float | None:
    """Mehta and Panigrahi's ratio, for one chance on all edges."""
    return 0.534 if run.counted and run.unit_bins and run.equal_chances else None


POLICY = Policy(
    "ranking",
    in_single_loop(step, reads_rows=True),
    start,
    count_bins,
    axes=any_bins,
    models=(*CLASSIC, "durations", "chances"),
    summary="The earliest free neighbour in one random order of the bins.",
    guarantee=0.696,
    citation="Karp, Vazirani and Vazirani 1990; ratio by Mahdian and Yan 2011",
)
