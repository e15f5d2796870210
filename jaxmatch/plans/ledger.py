"""The books of one served sequence: what each bin has taken and paid, in whole units."""

from __future__ import annotations

import copy
import dataclasses
import math
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.engine.sizes import padded
from jaxmatch.instances.instance import Instance

Held = Int[np.ndarray, "bins places"]
"""Under free disposal, the units in each bin's places, as `Occupancy.held` has them."""


class Account(NamedTuple):
    """What a bin brings from earlier plans: its arrivals, its money, and the weights it holds."""

    taken: int = 0
    earned: Fraction = Fraction(0)
    spent: Fraction = Fraction(0)
    held: tuple[Fraction, ...] = ()


class Posting(NamedTuple):
    """The totals after one more arrival. Since they are not changes, posting twice does no harm."""

    arrivals: int
    matched: int
    bin: int
    taken: int
    units: int


@dataclasses.dataclass
class Ledger:
    """What happened so far. It depends on no padding.

    Attributes:
        taken: The arrivals that each bin was given, with those that it started with or dropped.
        units: What each bin has earned under this plan. Python's integers cannot overflow.
        spent: What each bin had paid before this plan.
        arrivals: How many arrivals came.
        matched: How many of them got a bin, since the start.
        earlier: The accounts at the last change of plan, by label, with bins that this plan lacks.
    """

    instance: Instance
    taken: list[int]
    units: list[int]
    spent: Float[np.ndarray, " bins"]
    arrivals: int = 0
    matched: int = 0
    earlier: dict[str, Account] = dataclasses.field(default_factory=dict)

    def posting(self, bin_: int, gain: int) -> Posting:
        """The totals after an arrival that earns `gain` units in `bin_`, or is lost at -1."""
        placed = bin_ >= 0
        totals = self.taken[bin_] + placed, self.units[bin_] + gain * placed
        self._require_countable(totals[1])
        return Posting(self.arrivals + 1, self.matched + placed, bin_, *totals)

    def post(self, posting: Posting) -> None:
        self.arrivals, self.matched, bin_, self.taken[bin_], self.units[bin_] = posting

    def enter_all(
        self, bins: Int[np.ndarray, " arrivals"], gains: Int[np.ndarray, " arrivals"]
    ) -> None:
        """Book many arrivals. An interrupt may leave it half done, so call it on a copy."""
        placed, taken, units = bins >= 0, self.taken, self.units
        chosen = bins[placed].tolist()
        for bin_, gain in zip(chosen, gains[placed].tolist(), strict=True):
            taken[bin_] += 1
            units[bin_] += gain
        if self.instance._fine:
            self._require_countable(max(map(units.__getitem__, chosen), default=0))
        self.arrivals += len(bins)
        self.matched += len(chosen)

    def copy(self) -> Ledger:
        twin = copy.copy(self)
        twin.taken, twin.units = self.taken.copy(), self.units.copy()
        return twin

    def by_label(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.instance.bin_labels, values, strict=True))

    @property
    def loads(self) -> Int[np.ndarray, " bins"]:
        return np.minimum(self.taken, self.instance.capacities)

    @property
    def value(self) -> Fraction:
        """What all bins have earned since the start, with those that this plan lacks."""
        own = (self._earned_here(bin_) for bin_, units in enumerate(self.units) if units)
        return sum((*own, *(account.earned for account in self.earlier.values())), Fraction(0))

    def earned(self, bin_: int) -> Fraction:
        """What a bin has earned since the start."""
        earlier = self.earlier.get(self.instance.bin_labels[bin_])
        return self._earned_here(bin_) + (0 if earlier is None else earlier.earned)

    def paid(self, bin_: int) -> Fraction:
        """What a bin has paid in all, before the start too."""
        return self._spent(bin_) + self._earned_here(bin_)

    def left(self, bin_: int) -> Fraction | float:
        """What a bin can still pay."""
        return self._allowance(bin_) - self._earned_here(bin_)

    def _require_countable(self, units: int) -> None:
        """The engine counts even an infinite budget down, and would close its bin at 0."""
        if units >= ENDLESS and self.instance.budgets is not None:
            raise InputError(
                f"A bin has earned {float(units * self.instance._units.unit):.2g}, the most that "
                "can be counted under budgets, and nothing was assigned. Go on with "
                "plan.start(after=allocator)."
            )

    def _earned_here(self, bin_: int) -> Fraction:
        unit, units = self.instance._units.unit, self.units[bin_]
        if self.instance.budgets is not None and units and units == self._opening_units(bin_):
            # What was spent before may be finer than the unit. The last payment is cut to it.
            allowance = self._allowance(bin_)
            if allowance < (units + 1) * unit:
                return Fraction(allowance)
        return units * unit

    def _allowance(self, bin_: int) -> Fraction | float:
        """What a bin could still pay when this plan began."""
        budget = math.inf if self.instance.budgets is None else float(self.instance.budgets[bin_])
        if budget == math.inf:
            return budget
        if self.spent[bin_] >= budget:
            return Fraction(0)
        return max(Fraction(repr(budget)) - self._spent(bin_), Fraction(0))

    def _spent(self, bin_: int) -> Fraction:
        if (earlier := self.earlier.get(self.instance.bin_labels[bin_])) is not None:
            return earlier.spent
        # Fifteen digits leave out the noise of a sum of floats.
        return Fraction(f"{self.spent[bin_]:.15g}")

    def occupancy(self, held: Held | None) -> Occupancy:
        """The bins as the engine keeps them, on the host and unpadded."""
        empty, budget = empty_occupancy(self.instance), None
        room = self.instance.capacities - self.loads
        is_free = room > 0
        if empty.budget is not None:
            left = empty.budget.whole()
            for bin_ in np.flatnonzero((self.spent > 0) | self._is_capped).tolist():
                left[bin_] = self._opening_units(bin_)
            left -= np.array(self.units, np.int64)
            is_free, budget = is_free & (left > 0), Amount.of(left)
        return Occupancy(
            np.packbits(padded(is_free, 32 * len(empty.free)), bitorder="little").view("<u4"),
            None if empty.room is None else room.astype(np.int32),
            empty.held if held is None else Amount.of(held),
            budget,
        )

    @cached_property
    def lift_at(self) -> int:
        """The arrivals after which capped budgets are given in full, or -1 if there are none.

        The engine caps a budget at what a very long sequence can spend. A server may outlast that.
        """
        _, weights, budgets = self.instance._units
        if budgets is None or not self._is_capped.any():
            return -1
        return int(budgets[self._is_capped].min() // max(weights.max(initial=0), 1))

    @cached_property
    def _is_capped(self) -> Bool[np.ndarray, " bins"]:
        unit, weights, budgets = self.instance._units
        assert budgets is not None
        if self.instance._fine:
            return np.zeros(len(budgets), bool)
        can_run_out = self.instance.capacities > budgets // max(weights.max(initial=0), 1)
        return can_run_out & (self.instance.budgets > (budgets + 1) * float(unit) * (1 + 1e-15))

    def _opening_units(self, bin_: int) -> int:
        unit, _, budgets = self.instance._units
        assert budgets is not None
        whole = int(budgets[bin_])
        if self._is_capped[bin_] and self.arrivals >= self.lift_at:
            return math.ceil(min(self._allowance(bin_) / unit, ENDLESS))
        return math.ceil(min(self._allowance(bin_) / unit, whole)) if self.spent[bin_] else whole
