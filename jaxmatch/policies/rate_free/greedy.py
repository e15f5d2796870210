"""Take the neighbour of largest gain, and among equals the one with the lowest number."""

from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.policy import Policy
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions


def step(tables: None, state: None, arrival: Arrival) -> tuple[None, Array]:
    return state, arrival.best_free()


def proven(run: Conditions) -> float | None:
    if run.counted and run.random_order:
        return POLICY.guarantee if run.unit_bins else None
    # In any order, a gain is at least what it costs the optimum.
    fits_budgets = run.budgets_alone and run.bid_share <= 1  # type: ignore[operator]
    return 0.5 if run.keeps_heaviest or fits_budgets else None


def proven_with_durations(run: Conditions) -> float | None:
    # If durations differ, one long arrival can shut out any number of short ones.
    return 0.5 if run.one_duration and run.weights != "edges" else None


POLICY = Policy(
    "greedy",
    in_single_loop(step, reads_rows=True),
    axes="",
    models=(*CLASSIC, "durations", "chances"),
    summary="The neighbour of largest gain; without weights, the first free one.",
    guarantee=0.632,
    citation="Goel and Mehta 2008",
)
