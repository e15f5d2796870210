"""Suggested matching: draw one bin with probability f / rate, and take it if it is free."""

from jaxmatch.online.briefing import Briefing
from jaxmatch.online.policy import Policy
from jaxmatch.policies import adaptive
from jaxmatch.policies.parts import two_choices


def prepare(briefing: Briefing) -> two_choices.PairTable:
    pairs = adaptive.pairs(briefing)
    return two_choices.pair_table(pairs._replace(second=pairs.first))


POLICY = Policy(
    "suggested",
    two_choices.step,
    prepare=prepare,
    summary="One choice drawn from f, taken if it is free.",
    guarantee=0.632,
    citation="Feldman, Mehta, Mirrokni and Muthukrishnan 2009",
)
