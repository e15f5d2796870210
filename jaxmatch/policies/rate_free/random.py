"""Take a uniformly random free neighbour."""

from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.policy import Policy
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions


def step(tables: None, state: None, arrival: Arrival) -> tuple[None, Array]:
    return state, arrival.random_free()


def proven(run: Conditions) -> float | None:
    return POLICY.guarantee if run.counted and run.unit_bins else None


POLICY = Policy(
    "random",
    in_single_loop(step, reads_rows=True),
    axes="",
    models=(*CLASSIC, "durations", "chances"),
    summary="A uniformly random free neighbour.",
    guarantee=0.5,
    citation="Any maximal matching",
)
