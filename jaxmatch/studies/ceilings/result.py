"""A ceiling, as data and in words."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from jaxmatch.studies.ceilings.choice import EXACT, PENALISED, Bound
from jaxmatch.studies.tally import PolicyEstimate, Tally

NOTES = {
    EXACT: "The ceiling is the exact value of the best online policy.",
    PENALISED: "The ceiling is the optimum under a penalty for hindsight.",
}


@dataclasses.dataclass(frozen=True)
class Ceiling(PolicyEstimate):
    """An upper bound on what any online policy earns on average.

    Attributes:
        mean: The bound.
        stderr: Its standard error, which is 0 if it is exact.
        ratio: Its share of the optimum: a bound on every online policy's ratio.
        ci: The 95% interval of `ratio`.
        method: "exact", "penalised", or the yardstick that stands in: "optimum" or "bound".
        note: The method in a sentence, with the reason if the yardstick stands in.
        shares: By name, each policy's estimate, with `ratio` and `ci` as shares of the ceiling.
    """

    method: str
    note: str
    shares: dict[str, PolicyEstimate]


def ceiling_of(tally: Tally, names: Sequence[str], bound: Bound, yardstick: str) -> Ceiling:
    """From a tally whose rows are the yardstick, `names` and the scores of `bound`."""
    last = len(names) + 1
    own = tally.policy_estimate(last)
    shares = {name: tally.share(row, last) for row, name in enumerate(names, 1)}
    note = NOTES.get(bound.method or "", f"The ceiling is just the {yardstick}: {bound.reason}.")
    stderr = 0.0 if bound.method == EXACT else own.stderr
    return Ceiling(own.mean, stderr, own.ratio, own.ci, bound.method or yardstick, note, shares)


def headroom_notes(name: str, share: PolicyEstimate) -> list[str]:
    """How much more than the policy `name` can be earned, if its share has an interval."""
    if not share.ci[0] > 0:
        return []
    percent = 100 * max(1 / share.ci[0] - 1, 0)
    places = 1 if percent >= 1 else 2
    # Rounded up, since it is a bound.
    most = math.ceil(round(percent * 10**places, 6)) / 10**places
    return [
        f"No online policy can earn more than {most:,.{places}f}% above {name}, "
        "at the far end of the 95% interval."
    ]
