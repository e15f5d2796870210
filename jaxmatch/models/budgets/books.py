"""The books under budgets. Money is exact, even where it is finer than the engine's unit."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.online.masks import packed_on_host
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.models.capacities import books

if TYPE_CHECKING:
    from jaxmatch.plans.ledger import Held, Ledger


class Books(books.Books):
    instance: Any

    def opening_spent(self, spent: Any) -> Float[np.ndarray, " bins"]:
        return self.per_bin(spent, self.instance.budgets, "spent sum", "budget")

    def occupancy(self, ledger: Ledger, held: Held | None) -> Occupancy:
        bins, left = super().occupancy(ledger, held), self.instance._units.budgets.copy()
        for bin_ in np.flatnonzero((ledger.spent > 0) | self._is_capped).tolist():
            left[bin_] = self._opening_units(ledger, bin_)
        left -= np.array(ledger.units, np.int64)
        return bins._replace(free=bins.free & packed_on_host(left > 0), budget=Amount.of(left))

    def earned(self, ledger: Ledger, bin_: int) -> Fraction:
        unit, units = self.instance._units.unit, ledger.units[bin_]
        if units and units == self._opening_units(ledger, bin_):
            # What was spent before may be finer than the unit. The last payment is cut to it.
            allowance = self._allowance(ledger, bin_)
            if allowance < (units + 1) * unit:
                return Fraction(allowance)
        return units * unit

    def left(self, ledger: Ledger, bin_: int) -> Fraction | float:
        return self._allowance(ledger, bin_) - self.earned(ledger, bin_)

    def require_countable(self, units: int) -> None:
        """The engine counts even an infinite budget down, and would close its bin at 0."""
        if units >= ENDLESS:
            raise InputError(
                f"A bin has earned {float(units * self.instance._units.unit):.2g}, the most that "
                "can be counted under budgets, and nothing was assigned. Go on with "
                "plan.start(after=allocator)."
            )

    def gains(
        self,
        ledger: Ledger,
        occupancy: Occupancy,
        bins: Int[np.ndarray, " count"],
        weights: Int[np.ndarray, " count"],
    ) -> Int[np.ndarray, " count"]:
        assert occupancy.budget is not None
        left = occupancy.budget.whole()[bins].clip(min=0)
        return np.minimum(super().gains(ledger, occupancy, bins, weights), left)

    @cached_property
    def lift_at(self) -> int:  # type: ignore[override]
        """The arrivals after which capped budgets are given in full, or -1 if there are none.

        The engine caps a budget at what a very long sequence can spend. A server may outlast that.
        """
        _, weights, budgets = self.instance._units
        if not self._is_capped.any():
            return -1
        return int(budgets[self._is_capped].min() // max(weights.max(initial=0), 1))

    @cached_property
    def _is_capped(self) -> Bool[np.ndarray, " bins"]:
        unit, weights, budgets = self.instance._units
        if self.instance._fine:
            return np.zeros(len(budgets), bool)
        can_run_out = self.instance.capacities > budgets // max(weights.max(initial=0), 1)
        return can_run_out & (self.instance.budgets > (budgets + 1) * float(unit) * (1 + 1e-15))

    def _allowance(self, ledger: Ledger, bin_: int) -> Fraction | float:
        """What a bin could still pay when this plan began."""
        budget = float(self.instance.budgets[bin_])
        if budget == math.inf:
            return budget
        if ledger.spent[bin_] >= budget:
            return Fraction(0)
        return max(Fraction(repr(budget)) - ledger.spent_before(bin_), Fraction(0))

    def _opening_units(self, ledger: Ledger, bin_: int) -> int:
        """The same in the engine's units."""
        unit, _, budgets = self.instance._units
        most = int(budgets[bin_])
        if self._is_capped[bin_] and ledger.arrivals >= self.lift_at:
            most = ENDLESS
        elif not ledger.spent[bin_]:
            return most
        return math.ceil(min(self._allowance(ledger, bin_) / unit, most))
