"""Suggested matching: draw one bin with probability f / rate, and take it if it is free.

Weights enter through the guide alone.
"""

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, Guide
from jaxmatch.models.registry import CLASSIC
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.two_choices import adaptive, choices


def from_guide(guide: Guide) -> choices.PairTable:
    return _first_only(adaptive.listed_pairs(guide))


def prepare(briefing: Briefing, guide: str = DEFAULT_GUIDE) -> choices.PairTable:
    return _first_only(adaptive.pairs(briefing, guide))


def _first_only(pairs: choices.Pairs) -> choices.PairTable:
    return choices.pair_table(pairs._replace(second=pairs.first))


def proven(run: Conditions) -> float | None:
    # Shuffled, a sure light arrival comes before a rare heavy one half of the time.
    covered = run.steady or (run.random_order and run.weights != "edges")
    return POLICY.guarantee if covered and run.unit_bins else None


def proven_with_chances(run: Conditions) -> float | None:
    """Successes reach a bin at a steady rate, with a total of at most 1 (Brubach et al. 2016)."""
    return POLICY.guarantee if run.steady and run.unit_bins else None


POLICY = Policy(
    "suggested",
    choices.step,
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    models=(*CLASSIC, "chances"),
    summary="One choice drawn from f, taken if it is free.",
    guarantee=0.632,
    citation="Feldman, Mehta, Mirrokni and Muthukrishnan 2009",
)
