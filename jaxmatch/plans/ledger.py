"""The books of one served sequence: what each bin has taken and paid, in whole units."""

from __future__ import annotations

import copy
import dataclasses
import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.engine.sizes import padded
from jaxmatch.instances.instance import Instance

Held = Int[np.ndarray, "bins places"]
"""Under free disposal, the units in each bin's places, as `Occupancy.held` has them."""


@dataclasses.dataclass
class Ledger:
    """What happened so far. It depends on no padding.

    Attributes:
        taken: The arrivals that each bin was given, with those that it started with or dropped.
        units: What each bin has earned since the start. Python's integers cannot overflow.
        spent: What each bin had paid before the start, as the user gave it.
        arrivals: How many arrivals came.
        matched: How many of them got a bin, since the start.
    """

    instance: Instance
    taken: list[int]
    units: list[int]
    spent: Float[np.ndarray, " bins"]
    arrivals: int = 0
    matched: int = 0

    def enter(self, bin_: int, high: int, low: int) -> str | None:
        """Book one arrival, with the two words of its gain, and give its bin's label."""
        self.arrivals += 1
        if bin_ < 0:
            return None
        self.matched += 1
        self.taken[bin_] += 1
        self.units[bin_] += high << 32 | low & 0xFFFFFFFF
        return self.instance.bin_labels[bin_]

    def copy(self) -> Ledger:
        twin = copy.copy(self)
        twin.taken, twin.units = self.taken.copy(), self.units.copy()
        return twin

    def by_label(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.instance.bin_labels, values, strict=True))

    @property
    def loads(self) -> Int[np.ndarray, " bins"]:
        return np.minimum(self.taken, self.instance.capacities)

    def earned(self, bin_: int) -> Fraction:
        """What a bin has earned since the start."""
        unit, units = self.instance._units.unit, self.units[bin_]
        if self.instance.budgets is not None and units and units == self._opening_units(bin_):
            # What was spent before may be finer than the unit. The last payment is cut to it.
            allowance = self.allowance(bin_)
            if allowance < (units + 1) * unit:
                return Fraction(allowance)
        return units * unit

    def allowance(self, bin_: int) -> Fraction | float:
        """What a bin could still pay at the start."""
        budget = math.inf if self.instance.budgets is None else float(self.instance.budgets[bin_])
        if budget == math.inf:
            return budget
        if self.spent[bin_] >= budget:
            return Fraction(0)
        # Fifteen digits leave out the noise of a sum of floats.
        return max(Fraction(repr(budget)) - Fraction(f"{self.spent[bin_]:.15g}"), Fraction(0))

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
        can_run_out = self.instance.capacities > budgets // max(weights.max(initial=0), 1)
        return can_run_out & (self.instance.budgets > (budgets + 1) * float(unit) * (1 + 1e-15))

    def _opening_units(self, bin_: int) -> int:
        unit, _, budgets = self.instance._units
        assert budgets is not None
        whole = int(budgets[bin_])
        if self._is_capped[bin_] and self.arrivals >= self.lift_at:
            return math.ceil(min(self.allowance(bin_) / unit, ENDLESS))
        return math.ceil(min(self.allowance(bin_) / unit, whole)) if self.spent[bin_] else whole
