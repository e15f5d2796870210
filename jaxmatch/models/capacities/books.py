"""What an allocator's ledger means for bins that hold their arrivals for good."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.masks import packed_on_host
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.instances.alignment import ids_of, is_default, is_pandas
from jaxmatch.instances.checks import name_of, one_each
from jaxmatch.instances.instance import Instance
from jaxmatch.models.registry import composed

if TYPE_CHECKING:
    from jaxmatch.plans.ledger import Account, Held, Ledger

NO_TICK = -1
"""In the place of an arrival's tick, if that follows from its time."""
NOT_KNOWN = 2**30
"""The luck of a live arrival. As a duration it never ends, and as a coin it fails. So the bins
wait for `release` or `confirm`."""


class Books:
    """How the models of `instance` read and change a ledger. It keeps no state of its own.

    Attributes:
        lift_at: The number of arrivals at which the occupancy must be built anew, or -1.
    """

    lift_at = -1

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    def __reduce__(self) -> tuple[Any, ...]:
        """A composed class has no name that pickle could look up."""
        return books_of, (self.instance,)

    def opening_loads(
        self, loads: Any, held: Any
    ) -> tuple[Float[np.ndarray, " bins"], Held | None]:
        """What the bins hold at the start, from those arguments of `Plan.start`."""
        if held is not None:
            raise InputError("The plan has no free disposal; give loads in the place of held.")
        taken = self.per_bin(loads, self.instance.capacities, "load", "capacity")
        if (bad := np.flatnonzero(taken % 1)).size:
            raise InputError(
                f"The load of bin {name_of(bad[0], self.instance._bin_labels)} is "
                f"{taken[bad[0]]:g}; give a whole number of arrivals. Money goes in spent."
            )
        return taken, None

    def opening_spent(self, spent: Any) -> Float[np.ndarray, " bins"]:
        """What the bins have paid at the start."""
        if spent is not None:
            raise InputError("The plan has no budgets; leave out spent, or give loads.")
        return np.zeros(self.instance.bins)

    def per_bin(
        self, given: Any, limits: np.ndarray, noun: str, limit: str
    ) -> Float[np.ndarray, " bins"]:
        """One number for each bin, up to its limit. A mapping may leave out those that are 0."""
        name, bins, labels = f"{noun}s", self.instance.bins, self.instance._bin_labels
        if isinstance(given, Mapping) or (
            is_pandas(given, "Series") and not is_default(given.index)
        ):
            ids = ids_of(given.keys(), labels, bins, name, "bin")
            numbers = one_each([number for _, number in given.items()], len(ids), name, "bin")
            given = np.bincount(ids, numbers, bins)
        values = one_each(0 if given is None else given, bins, name, "bin")
        fits = np.isfinite(values) & (values >= 0) & (values <= limits * (1 + 1e-14))
        if (bad := np.flatnonzero(~fits)).size:
            raise InputError(
                f"The {noun} of bin {name_of(bad[0], labels)} is {values[bad[0]]:.15g}; "
                f"give a number from 0 to its {limit}, {limits[bad[0]]:.15g}."
            )
        return values

    def carried_over(self, accounts: dict[str, Account]) -> Held | None:
        """Any weights in the bins, from the accounts of an earlier plan, which it may amend."""
        return None

    def occupancy(self, ledger: Ledger, held: Held | None) -> Occupancy:
        """The bins as the engine keeps them, on the host and unpadded."""
        empty, room = empty_occupancy(self.instance), self.instance.capacities - ledger.loads
        kept = None if empty.room is None else room.astype(np.int32)
        return empty._replace(free=packed_on_host(room > 0), room=kept)

    def held(self, occupancy: Occupancy) -> Held | None:
        """What only the engine knows of the bins, and a saved state must keep."""
        return None

    def earned(self, ledger: Ledger, bin_: int) -> Fraction:
        """What a bin has earned under this plan."""
        return ledger.units[bin_] * self.instance._units.unit

    def left(self, ledger: Ledger, bin_: int) -> Fraction | float:
        """What a bin can still pay."""
        return math.inf

    def require_countable(self, units: int) -> None:
        """Refuse a bin's earnings that the engine could not follow."""

    def matched(self, ledger: Ledger) -> int:
        """The arrivals that a result counts as matched."""
        return int(ledger.loads.sum())

    def gains(
        self,
        ledger: Ledger,
        occupancy: Occupancy,
        bins: Int[np.ndarray, " count"],
        weights: Int[np.ndarray, " count"],
    ) -> Int[np.ndarray, " count"]:
        """The units that these `weights` would earn in `bins`, if their offers succeeded."""
        return weights * (self.instance.capacities > ledger.loads)[bins]

    def is_open(self, tick: int, time: float) -> Bool[np.ndarray, " bins"]:
        """Which bins take arrivals at that moment, if they have room."""
        return np.ones(self.instance.bins, bool)

    def ticks(self, elapsed: Any) -> Any:
        """The ticks on the model's own clock at which shares of the span have `elapsed`."""
        return NO_TICK

    def luck(
        self,
        types: Int[np.ndarray, " count"],
        durations: Float[np.ndarray, " count"] | None,
        rng: np.random.Generator,
    ) -> Int[np.ndarray, " count"] | None:
        """What `Rule.luck` would draw for logged arrivals, unless their `durations` tell."""
        return None

    def release(self, ledger: Ledger, bin_: int) -> None:
        """Give a bin one place back."""
        raise InputError(
            "The plan has no durations, so its bins keep their arrivals, and nothing was released. "
            "Make the plan for instance.with_durations(...)."
        )

    def settle(self, ledger: Ledger, offer: tuple[str, str]) -> None:
        """Close one open offer of a type to a bin, both by label."""
        raise InputError(
            "The plan has no chances, so assign has booked every match, and nothing was confirmed. "
            "Make the plan for instance.with_chances(...)."
        )


def books_of(instance: Instance) -> Books:
    """The books of the models that `instance` has."""
    return composed("Books", instance._rules)(instance)
