"""Correlated sampling, by Huang and Shu.

A type with no bin above half its rate draws two opposite points, as in `jaillet-lu-general`.
Otherwise one choice is always that heavy bin, and the other is drawn from the rest, the dummy
included. The first choice follows the guide either way.

Only a real bin counts as the heavy one, never the unused rate.
"""

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.segments import segments_of
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, Guide, listed_guide
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.two_choices import choices, jaillet_lu_general
from jaxmatch.policies.two_choices.choices import DUMMY, Pairs, Partition


def correlated_pairs(pieces: Partition) -> Pairs:
    """The joint distribution of the two choices."""
    by_type = segments_of(pieces.offsets, len(pieces.bins))
    xp, circle, heaviest = (
        by_type.xp,
        pieces.circles[by_type.owners],
        pieces.offsets[by_type.owners],
    )
    top_bin, top = pieces.bins[heaviest], pieces.lengths[heaviest]
    others = xp.where(xp.arange(len(heaviest)) == heaviest, 0, pieces.lengths)
    # A bin that holds the whole rate has only the dummy to go with.
    given_top = xp.where(top < circle, others / xp.maximum(circle - top, 1), pieces.bins == DUMMY)
    heavy = xp.repeat((top > circle // 2) & (top_bin != DUMMY), 2)
    opposite = choices.opposite_pairs(pieces)

    def merged(top_first: Table, top_second: Table, light: Table) -> Table:
        return xp.where(heavy, xp.column_stack([top_first, top_second]).ravel(), light)

    return Pairs(
        opposite.offsets,
        merged(top_bin, pieces.bins, opposite.first),
        merged(pieces.bins, top_bin, opposite.second),
        merged(top / circle * given_top, others / circle, opposite.probabilities),
    )


def from_guide(guide: Guide) -> choices.PairTable:
    return choices.pair_table(correlated_pairs(choices.partition(guide)))


def prepare(briefing: Briefing, guide: str) -> choices.PairTable:
    if isinstance(briefing.instance, DrawnInstance):
        # There a bin can be heavy only if it is the sole neighbour, which both rules always try.
        return jaillet_lu_general.prepare(briefing, guide)
    return from_guide(listed_guide(briefing, guide))


POLICY = Policy(
    "correlated",
    choices.step,
    prepare=prepare,
    axes="any",
    options={"guide": DEFAULT_GUIDE},
    summary="Two choices from f that are never the same bin; the first that is free.",
    guarantee=0.711,
    citation="Huang and Shu 2021",
)
