"""What a served plan did with one logged sequence, and the tally of many such outcomes."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.units import TOTAL_BITS
from jaxmatch.models.capacities.books import NO_TICK, NOT_KNOWN, books_of
from jaxmatch.plans.plan import Plan
from jaxmatch.studies.tally import Tally


class Logged(NamedTuple):
    """One sequence of a log. Under bands of value, `types` are the whole types.

    A model may add each arrival's `ticks` on its clock, and its `luck`: its duration or its coin.
    """

    types: Int[np.ndarray, " arrivals"]
    values: Float[np.ndarray, " arrivals"] | None
    ticks: Any = NO_TICK
    luck: Any = NOT_KNOWN

    def with_luck(
        self,
        planned: Instance,
        seed: int,
        elapsed: Float[np.ndarray, " arrivals"] | None = None,
        durations: Float[np.ndarray, " arrivals"] | None = None,
    ) -> "Logged":
        """This sequence with what the log tells of those two, and the rest drawn from `seed`."""
        books, types, bands = books_of(planned), self.types, planned._bands
        types = types if bands is None else bands.offsets[types]
        luck = books.luck(types, durations, np.random.default_rng([seed, Purpose.ARRIVALS]))
        ticks = NO_TICK if elapsed is None else books.ticks(elapsed)
        return self._replace(ticks=ticks, luck=NOT_KNOWN if luck is None else luck)


class Outcome(NamedTuple):
    """The exact value of a sequence, and each arrival's bin or -1 and gain. A bound has neither."""

    value: Fraction
    matched: int
    bins: Int[np.ndarray, " arrivals"] | None = None
    gains: Float[np.ndarray, " arrivals"] | None = None


def served(
    plan: Plan, seed: int, sequence: Logged, times: Float[np.ndarray, " arrivals"] | None
) -> Outcome:
    """What `plan.start(seed)` does with `sequence`, when it is told these `times` or none."""
    state, bins, gains = plan.start(seed)._after(sequence.types, times, *sequence[1:])
    ledger = state.posted
    unit = ledger.instance._units.unit
    return Outcome(ledger.value, ledger.books.matched(ledger), bins, as_values(gains, unit))


def as_values(units: Int[np.ndarray, " count"], unit: Fraction) -> Float[np.ndarray, " count"]:
    """Dividing last gives 0.3 for three tenths, where multiplying by 0.1 would not."""
    return units * float(unit.numerator) / float(unit.denominator)


def tally_of(rows: Sequence[Sequence[Outcome]], keep: bool) -> Tally:
    """The tally of the optimum's outcomes, and then each policy's."""
    values = [outcome.value for row in rows for outcome in row]
    unit = Fraction(1, math.lcm(*(value.denominator for value in values)))
    unit *= 2 ** max(int(max(values) / unit).bit_length() - TOTAL_BITS, 0)
    scores = np.array([round(value / unit) for value in values], np.int64).reshape(len(rows), -1)
    return Tally.of(scores, unit, keep, np.array([[one.matched for one in row] for row in rows]))
