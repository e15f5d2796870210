"""Algorithm 2 of Manshadi, Oveis Gharan and Saberi.

A type's rate is cut into pieces of length f, heaviest first, and a dummy. A uniform point gives
the first choice. The same partition, shifted left by the heaviest piece, gives the second.
"""

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, Guide, guide_shares, listed_guide
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.two_choices import choices
from jaxmatch.policies.two_choices.choices import Pairs, PairTable


def listed_pairs(guide: Guide) -> Pairs:
    """The joint distribution of the two choices."""
    pieces = choices.partition(guide)
    return choices.shifted_pairs(pieces, pieces.lengths[pieces.offsets[:-1]])


def pairs(briefing: Briefing, guide: str = DEFAULT_GUIDE) -> Pairs:
    """The same, for either kind of instance."""
    if isinstance(briefing.instance, DrawnInstance):
        return choices.drawn_pairs(briefing.instance, guide_shares(briefing, guide))
    return listed_pairs(listed_guide(briefing, guide))


def from_guide(guide: Guide) -> PairTable:
    return choices.pair_table(listed_pairs(guide))


def prepare(briefing: Briefing, guide: str = DEFAULT_GUIDE) -> PairTable:
    return choices.pair_table(pairs(briefing, guide))


POLICY = Policy(
    "adaptive",
    choices.step,
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    summary="Two choices drawn from f, as seldom equal as possible; the first that is free.",
    guarantee=0.702,
    citation="Manshadi, Oveis Gharan and Saberi 2012",
)
