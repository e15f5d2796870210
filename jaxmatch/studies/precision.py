"""Sampling until every interval is narrow enough."""

import math
from collections.abc import Callable

from jaxmatch.studies.tally import Tally

PILOT = 512
DEFAULT_LIMIT = 10_000_000


def sample_to_precision(
    tally: Callable[[int, int], Tally], precision: float, limit: int
) -> tuple[Tally, bool]:
    """Call `tally(start, stop)` until no interval reaches further than `precision` from its ratio.

    Returns the total, and whether the precision was met within `limit` sequences. Stopping the
    moment an interval looks narrow would favour lucky runs, so the looks are few: each jumps to
    the size that the variance so far calls for, with a margin.
    """
    total = tally(0, min(PILOT, limit))
    while (needed := _needed(total, precision)) > total.samples:
        if total.samples >= limit:
            return total, False
        stop = min(limit, math.ceil(1.1 * needed), 16 * total.samples)
        total += tally(total.samples, stop)
    return total, True


def _needed(total: Tally, precision: float) -> float:
    estimates = [total.policy_estimate(row) for row in range(1, len(total.sums))]
    reaches = [max(e.ratio - e.ci[0], e.ci[1] - e.ratio) for e in estimates if total.sums[0]]
    # By the rule of three, an event of probability 3/n can hide from n sequences. It would move a
    # ratio by about that share of one arrival.
    unseen = 3 * total.samples / (max(total.sums[0], 1) * precision) if total.sums[0] else 0
    return max(total.samples * (max(reaches, default=0) / precision) ** 2, unseen)
