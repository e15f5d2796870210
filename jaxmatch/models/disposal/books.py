"""The books under free disposal, where a bin's weights count and not only their number."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.instances.alignment import ids_of
from jaxmatch.instances.checks import name_of, real_array
from jaxmatch.models.capacities import books

if TYPE_CHECKING:
    from jaxmatch.plans.ledger import Account, Held, Ledger


class Books(books.Books):
    def opening_loads(
        self, loads: Any, held: Any
    ) -> tuple[Float[np.ndarray, " bins"], Held | None]:
        if loads is not None:
            raise InputError(
                "Under free disposal a bin's weights count, and not only their number. "
                "In the place of loads, give held={bin: [weight, ...]}."
            )
        instance, taken = self.instance, np.zeros(self.instance.bins)
        if held is None:
            return taken, None
        if not isinstance(held, Mapping):
            raise InputError("held is not a mapping; give {bin: [weight, ...]}.")
        places = self.held(empty_occupancy(instance))
        ids = ids_of(held, instance._bin_labels, instance.bins, "held weights", "bin")
        for bin_, given in zip(ids, held.values(), strict=True):
            units, capacity = self._in_units(bin_, given), instance.capacities[bin_]
            taken[bin_], places[bin_, capacity - len(units) : capacity] = len(units), np.sort(units)
        return taken, places

    def _in_units(self, bin_: int, given: Any) -> Float[np.ndarray, " count"]:
        weights, capacity = (
            real_array(given, "held weights").ravel(),
            self.instance.capacities[bin_],
        )
        name, unit = name_of(bin_, self.instance._bin_labels), float(self.instance._units.unit)
        if len(weights) > capacity:
            raise InputError(
                f"Bin {name} is given {len(weights):,} weights, and holds {capacity:,}; "
                "keep the heaviest."
            )
        units = np.rint(np.where((weights >= 0) & (weights < 2**53 * unit), weights, 0) / unit)
        if (bad := np.flatnonzero(~(np.abs(units * unit - weights) <= 1e-6 * units * unit))).size:
            raise InputError(
                f"Bin {name} is given the weight {weights[bad[0]]:.15g}; give weights of the "
                f"plan's edges, or other multiples of {unit:g}."
            )
        return units

    def carried_over(self, accounts: dict[str, Account]) -> Held:
        """A bin that shrank drops its lightest from `accounts`."""
        instance, unit = self.instance, self.instance._units.unit
        places = self.held(empty_occupancy(instance))
        for bin_, label in enumerate(instance.bin_labels):
            if (account := accounts.get(label)) is None:
                continue
            if len(account.held) < account.taken:
                raise InputError(
                    f"This plan has free disposal, and the earlier one kept no weights of what bin "
                    f"{label!r} holds. In the place of after, give held={{bin: [weight, ...]}}."
                )
            capacity = int(instance.capacities[bin_])
            surplus = max(len(account.held) - capacity, 0)
            kept, dropped = account.held[surplus:], sum(account.held[:surplus], Fraction(0))
            earned = account.earned - dropped
            accounts[label] = account._replace(taken=len(kept), earned=earned, held=kept)
            places[bin_, capacity - len(kept) : capacity] = [round(one / unit) for one in kept]
        return places

    def occupancy(self, ledger: Ledger, held: Held | None) -> Occupancy:
        bins = super().occupancy(ledger, held)
        return bins if held is None else bins._replace(held=Amount.of(held))

    def held(self, occupancy: Occupancy) -> Held:
        """The units in each bin's places, without the padding."""
        assert occupancy.held is not None
        return occupancy.held.whole()[
            : self.instance.bins, : max(self.instance.capacities.max(), 1)
        ]

    def gains(
        self,
        ledger: Ledger,
        occupancy: Occupancy,
        bins: Int[np.ndarray, " count"],
        weights: Int[np.ndarray, " count"],
    ) -> Int[np.ndarray, " count"]:
        return np.maximum(weights - self.held(occupancy)[bins, 0], 0)
