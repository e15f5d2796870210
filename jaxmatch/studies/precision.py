"""Sampling until every interval is narrow enough."""

import math
from collections.abc import Callable

from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.studies.support import Doubt, Tail, doubt_of
from jaxmatch.studies.tally import Tally

PILOT = 512
DEFAULT_LIMIT = 10_000_000
CURABLE = (Doubt.HEAVY_TAIL, Doubt.FEW_LOSSES, Doubt.FEW_GAINS)
"""More sequences settle these doubts. A policy that never loses would keep the others forever."""


def sample_to_precision(
    tally: Callable[[int, int], Tally], precision: float, limit: int, instance: AnyInstance
) -> tuple[Tally, bool]:
    """Call `tally(start, stop)` until no interval reaches further than `precision` from its ratio.

    Returns the total, and whether the precision was met within `limit` sequences. Stopping the
    moment an interval looks narrow would favour lucky runs, so the looks are few: each jumps to
    the size that the variance so far calls for, with a margin. An interval that the sample
    cannot support is not taken at its word.
    """
    tail = Tail.of(instance)
    worth = 1 if instance.weights is None else instance.weights.max(initial=0)
    total = tally(0, min(PILOT, limit))
    while (needed := _needed(total, precision, worth, tail)) > total.samples:
        if total.samples >= limit:
            return total, False
        stop = min(limit, math.ceil(1.1 * needed), 16 * total.samples)
        total += tally(total.samples, stop)
    return total, True


def _needed(total: Tally, precision: float, worth: float, tail: Tail) -> float:
    if total.sums[0] == 0:
        return 0
    rows = range(1, len(total.sums))
    estimates = [total.policy_estimate(row) for row in rows]
    reach = max((max(e.ratio - e.ci[0], e.ci[1] - e.ratio) for e in estimates), default=0)
    # By the rule of three, an event of probability 3/n can hide from n sequences. It would move a
    # ratio by about that share of one arrival's worth.
    unseen = 3 * worth / (total.estimate(0).mean * precision)
    doubtful = any(doubt_of(total, row, tail) in CURABLE for row in rows)
    return max(total.samples * (reach / precision) ** 2, unseen, 2 * total.samples * doubtful)
