"""Jaillet and Lu's rule for any rates.

A type's rate is bent into a circle and cut into the guide's values and a dummy. A uniform point
gives the first choice, and the opposite point the second. The paper's guide is `jaillet-lu`.
"""

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, Guide, guide_shares, listed_guide
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.two_choices import choices


def from_guide(guide: Guide) -> choices.PairTable:
    return choices.pair_table(choices.opposite_pairs(choices.partition(guide)))


def prepare(briefing: Briefing, guide: str) -> choices.PairTable:
    if not isinstance(briefing.instance, DrawnInstance):
        return from_guide(listed_guide(briefing, guide))
    shares = guide_shares(briefing, guide)
    return choices.pair_table(choices.drawn_opposite_pairs(briefing.instance, shares))


POLICY = Policy(
    "jaillet-lu-general",
    choices.step,
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    summary="Two choices from opposite points of f laid on a circle; the first that is free.",
    guarantee=0.706,
    citation="Jaillet and Lu 2014",
)
