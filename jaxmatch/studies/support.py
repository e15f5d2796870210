"""Whether a sample can support its intervals.

An interval rests on the normal approximation, which fails when a few sequences make up most of the
variance. Worse, a sample that holds none of those sequences gives an interval that is both narrow
and wrong. The sample cannot show that, so the instance is asked what a single arrival can be worth.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.wording import counted
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.studies.tally import Tally

FEWEST_SEQUENCES = 30
FEWEST_EVENTS = 10  # The usual rule for the normal approximation of a count.
OUTLIER = 5  # A type is in the tail if it is worth this many times the median arrival.
HARMLESS_BIAS = 0.25  # In standard errors. It takes a 95% interval's coverage to 94.3%.


class Doubt(enum.Enum):
    """Why an interval may be too narrow."""

    HEAVY_TAIL = enum.auto()
    FEW_LOSSES = enum.auto()
    FEW_GAINS = enum.auto()
    NO_LOSS = enum.auto()
    NO_SPREAD = enum.auto()


class Tail(NamedTuple):
    """The types that are worth far more than most arrivals, the most valuable first."""

    types: Int[np.ndarray, " types"]
    values: Float[np.ndarray, " types"]
    rates: Float[np.ndarray, " types"]

    @classmethod
    def of(cls, instance: AnyInstance) -> "Tail":
        if not isinstance(instance, Instance) or instance.weights is None:
            return cls(np.zeros(0, int), np.zeros(0), np.zeros(0))
        bins = instance.edge_bins
        gains = instance.weights * (instance.capacities[bins] > 0)
        if instance.budgets is not None:
            gains = np.minimum(gains, instance.budgets[bins])
        values = np.zeros(instance.types)
        np.maximum.at(values, instance.edge_types, gains)
        types = np.flatnonzero((values > 0) & (instance.rates > 0))
        types = types[np.argsort(-values[types], kind="stable")]
        if len(types):
            arrivals = np.cumsum(instance.rates[types])
            median = values[types[np.searchsorted(arrivals, arrivals[-1] / 2, side="right")]]
            types = types[values[types] >= OUTLIER * median]
        return cls(types, values[types], instance.rates[types])

    def can_decide(self, squares: float, samples: int) -> bool:
        """Whether a few arrivals could outweigh residuals whose squares sum to `squares`."""
        # Had the sample lost a type `FEWEST_EVENTS` times, the squares would be larger than this.
        seldom_lost = FEWEST_EVENTS * self.values**2 > squares
        at_stake = samples * self.rates[seldom_lost] @ self.values[seldom_lost]
        return bool(at_stake > HARMLESS_BIAS * math.sqrt(squares))


def doubt_of(tally: Tally, row: int, tail: Tail) -> Doubt | None:
    """What is wrong with the interval of one policy's ratio, if anything."""
    if row in tally.exact or not tally.sums[0]:
        return None
    squares = tally.residual_squares(row)
    if not squares:
        return Doubt.NO_LOSS if tally.sums[row] == tally.sums[0] else Doubt.NO_SPREAD
    if tail.can_decide(squares, tally.samples):
        return Doubt.HEAVY_TAIL
    gains, losses = tally.effective_sizes(row)
    if tally.bounded[row] and min(gains, losses) < FEWEST_EVENTS:
        return Doubt.FEW_LOSSES if losses <= gains else Doubt.FEW_GAINS
    return None


def support_notes(
    tally: Tally, names: Sequence[str], instance: AnyInstance, noun: str = "sequence"
) -> list[str]:
    """A note for each reason to distrust the intervals of `names`, which follow the optimum."""
    samples = counted(tally.samples, noun)
    if tally.samples == 1 or len(tally.exact) > len(names):
        return []  # There is no interval.
    if tally.samples < FEWEST_SEQUENCES:
        remedy = f"Use {FEWEST_SEQUENCES} or more."
        return [f"The intervals may be too narrow: {samples} are too few. {remedy}"]
    tail, more = Tail.of(instance), "Use more samples, or set a precision."
    reasons = {
        Doubt.FEW_LOSSES: f"a few of the {samples} hold most of the loss. {more}",
        Doubt.FEW_GAINS: f"a few of the {samples} hold most of the gain. {more}",
        Doubt.NO_LOSS: f"no loss was seen in {samples}, but a rarer one is possible.",
        Doubt.NO_SPREAD: f"all {samples} gave the same ratio, but a rarer one is possible.",
    }
    if isinstance(instance, Instance) and len(tail.types):
        top = np.argmax(tail.rates * tail.values**2)
        expected = np.format_float_positional(tally.samples * tail.rates[top], 2, False, False, "-")
        reasons[Doubt.HEAVY_TAIL] = (
            "the values are heavy-tailed, so a few arrivals can decide the ratio. Type "
            f"{instance.type_labels[tail.types[top]]!r} is worth up to {tail.values[top]:,.6g}, "
            f"and {samples} hold about {expected} of it. {more}"
        )
    doubted: dict[Doubt, list[str]] = {}
    for row, name in enumerate(names, 1):
        if doubt := doubt_of(tally, row, tail):
            doubted.setdefault(doubt, []).append(name)
    return [
        f"The interval{'s' * (len(some) > 1)} of {', '.join(some)} may be too narrow: "
        f"{reasons[doubt]}"
        for doubt, some in doubted.items()
    ]
