"""The books of one served sequence: what each bin has taken and paid, in whole units."""

from __future__ import annotations

import copy
import dataclasses
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.instances.instance import Instance
from jaxmatch.models.capacities.books import Books, books_of

MOST_ARRIVALS = 2**30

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
    offers: dict[tuple[str, str], int]


@dataclasses.dataclass
class Ledger:
    """What happened so far. It depends on no padding.

    Attributes:
        taken: The arrivals that each bin was given, with those that it started with or dropped,
            and less those that were released.
        units: What each bin has earned under this plan. Python's integers cannot overflow.
        spent: What each bin had paid before this plan.
        arrivals: How many arrivals came.
        matched: How many of them got a bin, since the start.
        earlier: The accounts at the last change of plan, by label, with bins that this plan lacks.
        offers: How many offers have not been confirmed, by the labels of the type and the bin.
    """

    instance: Instance
    taken: list[int]
    units: list[int]
    spent: Float[np.ndarray, " bins"]
    arrivals: int = 0
    matched: int = 0
    earlier: dict[str, Account] = dataclasses.field(default_factory=dict)
    offers: dict[tuple[str, str], int] = dataclasses.field(default_factory=dict)

    @classmethod
    def opened(
        cls, instance: Instance, loads: Any, spent: Any, held: Any, arrivals: int
    ) -> tuple[Ledger, Held | None]:
        """The books before the first arrival. The arguments are those of `Plan.start`."""
        books = books_of(instance)
        paid, (taken, places) = books.opening_spent(spent), books.opening_loads(loads, held)
        arrivals = whole_number("arrivals", arrivals, 0, MOST_ARRIVALS)
        return cls(
            instance, taken.astype(int).tolist(), [0] * instance.bins, paid, arrivals
        ), places

    @cached_property
    def books(self) -> Books:
        """What the instance's models make of this ledger."""
        return books_of(self.instance)

    def posting(self, type_: int, bin_: int, placed: bool, gain: int) -> Posting:
        """The totals after an arrival is offered to `bin_`, or is lost at -1.

        If it is `placed` there, it earns `gain` units. Otherwise the offer stays open.
        """
        totals = self.taken[bin_] + placed, self.units[bin_] + gain * placed
        self.books.require_countable(totals[1])
        offers = {}
        if bin_ >= 0 and not placed:
            offer = self.offer_of(type_, bin_)
            offers[offer] = self.offers.get(offer, 0) + 1
        return Posting(self.arrivals + 1, self.matched + placed, bin_, *totals, offers)

    def post(self, posting: Posting) -> None:
        self.arrivals, self.matched, bin_, self.taken[bin_], self.units[bin_], offers = posting
        self.offers.update(offers)

    def enter_all(
        self,
        types: Int[np.ndarray, " arrivals"],
        bins: Int[np.ndarray, " arrivals"],
        placed: Bool[np.ndarray, " arrivals"],
        gains: Int[np.ndarray, " arrivals"],
    ) -> None:
        """Book many arrivals. An interrupt may leave it half done, so call it on a copy."""
        taken, units, chosen = self.taken, self.units, bins[placed].tolist()
        for bin_, gain in zip(chosen, gains[placed].tolist(), strict=True):
            taken[bin_] += 1
            units[bin_] += gain
        if self.instance._fine:
            self.books.require_countable(max(map(units.__getitem__, chosen), default=0))
        is_open = (bins >= 0) & ~placed
        for offer in map(self.offer_of, types[is_open].tolist(), bins[is_open].tolist()):
            self.offers[offer] = self.offers.get(offer, 0) + 1
        self.arrivals += len(bins)
        self.matched += len(chosen)

    def offer_of(self, type_: int, bin_: int) -> tuple[str, str]:
        """The labels that a user knows a planned type and a bin by."""
        labels, bands = self.instance.type_labels, self.instance._bands
        if bands is not None:
            labels, type_ = bands.labels, int(bands.offsets.searchsorted(type_, "right")) - 1
        return labels[type_], self.instance.bin_labels[bin_]

    def copy(self) -> Ledger:
        twin = copy.copy(self)
        twin.taken, twin.units, twin.offers = (
            self.taken.copy(),
            self.units.copy(),
            self.offers.copy(),
        )
        return twin

    def by_label(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.instance.bin_labels, values, strict=True))

    @property
    def loads(self) -> Int[np.ndarray, " bins"]:
        return np.minimum(self.taken, self.instance.capacities)

    @property
    def value(self) -> Fraction:
        """What all bins have earned since the start, with those that this plan lacks."""
        own = (self.books.earned(self, bin_) for bin_, units in enumerate(self.units) if units)
        return sum((*own, *(account.earned for account in self.earlier.values())), Fraction(0))

    def earned(self, bin_: int) -> Fraction:
        """What a bin has earned since the start."""
        earlier = self.earlier.get(self.instance.bin_labels[bin_])
        return self.books.earned(self, bin_) + (0 if earlier is None else earlier.earned)

    def paid(self, bin_: int) -> Fraction:
        """What a bin has paid in all, before the start too."""
        return self.spent_before(bin_) + self.books.earned(self, bin_)

    def left(self, bin_: int) -> Fraction | float:
        """What a bin can still pay."""
        return self.books.left(self, bin_)

    def spent_before(self, bin_: int) -> Fraction:
        """What a bin had paid when this plan began."""
        if (earlier := self.earlier.get(self.instance.bin_labels[bin_])) is not None:
            return earlier.spent
        # Fifteen digits leave out the noise of a sum of floats.
        return Fraction(f"{self.spent[bin_]:.15g}")

    def occupancy(self, held: Held | None) -> Occupancy:
        """The bins as the engine keeps them, on the host and unpadded."""
        return self.books.occupancy(self, held)
