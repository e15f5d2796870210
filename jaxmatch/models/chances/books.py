"""The books of offers that may fail. An offer stays open until it is confirmed, however late."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.models.capacities import books
from jaxmatch.models.chances.rule import COIN_BITS

if TYPE_CHECKING:
    from jaxmatch.plans.ledger import Ledger


class Books(books.Books):
    def luck(
        self,
        types: Int[np.ndarray, " count"],
        durations: Float[np.ndarray, " count"] | None,
        rng: np.random.Generator,
    ) -> Int[np.ndarray, " count"]:
        return rng.integers(2**COIN_BITS, size=len(types))

    def settle(self, ledger: Ledger, offer: tuple[str, str]) -> None:
        if offer not in ledger.offers:
            raise InputError(
                f"No offer of type {offer[0]!r} to bin {offer[1]!r} is open, and nothing was "
                "confirmed. Confirm an offer at most once, with the bin that assign gave."
            )
        ledger.offers[offer] -= 1
        if not ledger.offers[offer]:
            del ledger.offers[offer]
