"""The books of bins that come back. A bin's load is its places that are out.

A live allocator keeps a place out until it is released, whatever duration the plan expected.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.models.capacities import books
from jaxmatch.models.durations.timeline import FOREVER, Timeline

if TYPE_CHECKING:
    from jaxmatch.plans.ledger import Held, Ledger


class Books(books.Books):
    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.instance)

    def occupancy(self, ledger: Ledger, held: Held | None) -> Occupancy:
        empty, room = empty_occupancy(self.instance), self.instance.capacities - ledger.loads
        is_out = np.arange(empty.own.due.shape[1]) >= room[:, None]
        due = np.maximum(empty.own.due, is_out * np.int32(FOREVER))
        return empty._replace(own=empty.own.with_due(due))

    def matched(self, ledger: Ledger) -> int:
        return ledger.matched

    def is_open(self, tick: int, time: float) -> Bool[np.ndarray, " bins"]:
        if (shifts := self.instance.shifts) is None:
            return super().is_open(tick, time)
        now = self.ticks(self.timeline.elapsed(np.array(time))) if tick < 0 else np.array(tick)
        return shifts[self.timeline.shift_at(now)]

    def ticks(self, elapsed: Any) -> Any:
        return self.timeline.tick(elapsed)

    def luck(
        self,
        types: Int[np.ndarray, " count"],
        durations: Float[np.ndarray, " count"] | None,
        rng: np.random.Generator,
    ) -> Int[np.ndarray, " count"]:
        if durations is not None:
            return self.timeline.ticks(self.timeline.share(durations))
        shares = self.timeline.means[types]
        if self.instance.duration_law == "exponential":
            shares = shares * rng.exponential(size=len(types)).clip(min=1e-300)
        return self.timeline.ticks(shares)

    def release(self, ledger: Ledger, bin_: int) -> None:
        if not ledger.taken[bin_]:
            raise InputError(
                f"Bin {self.instance.bin_labels[bin_]!r} has no place out, and nothing was "
                "released. Release each assigned arrival once. Places that were out before the "
                "start go in plan.start(loads=...)."
            )
        ledger.taken[bin_] -= 1
