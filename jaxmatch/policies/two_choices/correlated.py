"""Correlated sampling, by Huang and Shu.

A type with no bin above half its rate draws two opposite points, as in `jaillet-lu-general`.
Otherwise one choice is always that heavy bin, and the other is drawn from the rest, the dummy
included. The first choice follows the guide either way.
"""

import numpy as np

from jaxmatch.common.segments import owners_of
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, guide_values
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.two_choices import choices, jaillet_lu_general
from jaxmatch.policies.two_choices.choices import CIRCLE, DUMMY, Pairs, Partition


def correlated_pairs(pieces: Partition) -> Pairs:
    """The joint distribution of the two choices."""
    types = owners_of(pieces.offsets)
    heaviest = pieces.offsets[types]
    shares = pieces.lengths / CIRCLE
    top_bin, top_share = pieces.bins[heaviest], shares[heaviest]
    others = np.where(np.arange(len(types)) == heaviest, 0, shares)
    # A bin that holds the whole rate has only the dummy to go with.
    given_top = np.divide(
        others, 1 - top_share, out=1.0 * (pieces.bins == DUMMY), where=top_share < 1
    )
    heavy = np.repeat((top_share > 0.5) & (top_bin != DUMMY), 2)
    opposite = choices.opposite_pairs(pieces)

    def merged(top_first: np.ndarray, top_second: np.ndarray, light: np.ndarray) -> np.ndarray:
        return np.where(heavy, np.column_stack([top_first, top_second]).ravel(), light)

    return Pairs(
        opposite.offsets,
        merged(top_bin, pieces.bins, opposite.first),
        merged(pieces.bins, top_bin, opposite.second),
        merged(top_share * given_top, others, opposite.probabilities),
    )


def prepare(briefing: Briefing, guide: str) -> choices.PairTable:
    if isinstance(briefing.instance, DrawnInstance):
        # Only an only neighbour can be heavy there, and both rules always try it.
        return jaillet_lu_general.prepare(briefing, guide)
    pieces = choices.partition(briefing.instance, guide_values(briefing, guide))
    return choices.pair_table(correlated_pairs(pieces))


POLICY = Policy(
    "correlated",
    choices.STEP,
    prepare=prepare,
    options={"guide": DEFAULT_GUIDE},
    summary="Two choices from f that are never the same bin; the first that is free.",
    guarantee=0.711,
    citation="Huang and Shu 2021",
)
