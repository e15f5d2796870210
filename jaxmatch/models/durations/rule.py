"""The rule of a bin whose places come back.

Each place keeps the tick from which it is free again. A bin's places are in order, the earliest
first, so the bin has room if its first place is due. Nothing needs to be done when a place
returns, and an arrival costs no more among many bins than among few.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import IN_RANGE, Table, narrowed, take
from jaxmatch.engine.arrivals.bits import Words, unit_interval
from jaxmatch.engine.online.chunks import AtBins, OneSequence
from jaxmatch.engine.online.masks import pack
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.online.places import real_places, replaced
from jaxmatch.engine.sizes import SizeClass, entries, padded, power_of_two
from jaxmatch.models.capacities import rule
from jaxmatch.models.capacities.rule import Answer, Offer
from jaxmatch.models.durations.timeline import FOREVER, SLACK, Timeline

NO_PLACE = np.int32(2**31 - 1)  # The tick of a place past the bin's capacity.


class Ticks(NamedTuple):
    """Ticks, with the operations of an `Amount` that `replaced` needs."""

    low: Int[Table, "..."]

    @classmethod
    def largest(cls) -> Ticks:
        return cls(np.array(NO_PLACE))

    def at(self, index: ArrayLike) -> Ticks:
        return Ticks(take(self.low, index))

    def below(self, other: Ticks) -> Bool[Array, "..."]:
        return jnp.less(self.low, other.low)

    def where(self, kept: ArrayLike, other: Ticks) -> Ticks:
        return Ticks(jnp.where(kept, self.low, other.low))

    def at_most(self, other: Ticks) -> Ticks:
        return Ticks(jnp.minimum(self.low, other.low))

    def at_least(self, other: Ticks) -> Ticks:
        return Ticks(jnp.maximum(self.low, other.low))


class Returns(NamedTuple):
    """This model's part of the occupancy.

    Attributes:
        due: The tick from which each place is free. A bin's row is sorted, or is a heap.
        first: A copy of the first column of `due`, which every arrival reads. Stored on its own, it
            fits the cache even when the rows are long.
        now: The tick of the present arrival.
        steps: The offers so far.
    """

    due: Int[Table, "bins places"]
    first: Int[Table, " bins"]
    now: Int[Table, ""]
    steps: Int[Table, ""]

    def with_due(self, due: Int[Table, "bins places"]) -> Returns:
        return self._replace(due=due, first=due[:, 0])

    def padded(self, sizes: SizeClass) -> Returns:
        return self.with_due(padded(self.due, sizes.bins, sizes.held, fill=NO_PLACE))

    def trimmed(self, bins: int) -> Returns:
        return self.with_due(self.due[:bins])


class Times(NamedTuple):
    """A `Timeline` in ticks, padded to a size class.

    Attributes:
        horizon: The number of steps.
        starts: The tick at which each step begins.
        widths: The ticks that each step lasts.
        fixed: Each type's duration, if that is not random.
        means: Each type's mean duration if that is exponential, and otherwise 0. None if all are 0.
        open: Which bins are open in each shift. None if all always are.
        shift_ticks: The length of a shift.
        total: The ticks of the whole sequence.
    """

    horizon: Int[Table, ""]
    starts: Int[Table, " steps"]
    widths: Float[Table, " steps"]
    fixed: Int[Table, " types"]
    means: Float[Table, " types"] | None
    open: Bool[Table, "shifts bins"] | None
    shift_ticks: Int[Table, ""]
    total: Int[Table, ""]

    @classmethod
    def of(cls, instance: Any, sizes: SizeClass) -> Times:
        timeline, shifts, means = Timeline(instance), instance.shifts, None
        is_random = instance.duration_law == "exponential"
        # The instances of a stack need the same tables, even those that they do not use.
        if is_random or sizes.stacked:
            finite = is_random & np.isfinite(timeline.means)
            means = np.where(finite, timeline.means.clip(max=1e12) * timeline.total, 0)
            means = padded(means, sizes.types)
        if shifts is None and sizes.stacked:
            shifts = np.ones((1, instance.bins), bool)
        steps = entries(instance.horizon)
        times = cls(
            np.array(instance.horizon),
            padded(timeline.tick(timeline.starts), steps),
            padded(timeline.widths * timeline.total, steps),
            padded(timeline.ticks(timeline.means), sizes.types),
            means,
            None if shifts is None else padded(shifts, power_of_two(len(shifts), 32), sizes.bins),
            np.array(timeline.shift_ticks),
            np.array(timeline.total),
        )
        return narrowed(times)

    def tick(self, step: Int[Array, "..."], time: Float[Array, "..."]) -> Int[Array, "..."]:
        """The tick of an arrival in `step`, at a `time` that is a share of all the steps."""
        step = jnp.minimum(step, self.horizon - 1)
        along = jnp.minimum(time * jnp.float32(self.horizon) - jnp.float32(step), 1)
        # What is left of a step's own time is only its rounding to a float32.
        along = jnp.where(along > jnp.float32(step) * 2.0**-21, along, 0)
        return take(self.starts, step) + (along * take(self.widths, step)).astype(jnp.int32)

    def is_open(self, ticks: Int[Array, "..."], bins: Int[Array, "..."]) -> Any:
        """Whether each bin is open at its tick."""
        if self.open is None:
            return True
        shift = jnp.minimum(ticks + SLACK, self.total - 1) // self.shift_ticks
        return take(self.open.ravel(), shift * self.open.shape[1] + bins)


class Rule(rule.Rule):
    is_timed = True

    @classmethod
    def empty(cls, instance: Any) -> Occupancy:
        places = real_places(instance.capacities, "A bin that comes back", "times")
        zero = np.zeros((), np.int32)
        due = np.where(places, zero, NO_PLACE)
        return super().empty(instance)._replace(own=Returns(due, due[:, 0], zero, zero))

    @classmethod
    def tables(cls, instance: Any, sizes: SizeClass, edges: int) -> dict[str, Any]:
        return super().tables(instance, sizes, edges) | {"durations": Times.of(instance, sizes)}

    @property
    def times(self) -> Times:
        return self.graph.rule_tables["durations"]

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return self.times.means is not None

    def at(self, occupancy: Occupancy, clock: Clock, time: Float[Array, ""]) -> Occupancy:
        now = self.times.tick(clock.step, time)
        if clock.tick is not None:
            now = jnp.where(clock.tick >= 0, clock.tick, now)
        return occupancy._replace(own=occupancy.own._replace(now=now))

    def steps_taken(self, occupancy: Occupancy) -> Int[Table, ""]:
        return occupancy.own.steps

    def luck(self, type_: Int[Array, ""], bits: Words) -> Int[Array, ""]:
        """The arrival's duration, in ticks."""
        fixed = take(self.times.fixed, type_)
        if self.times.means is None:
            return fixed
        mean = take(self.times.means, type_)
        drawn = jnp.minimum(-jnp.log(unit_interval(bits[0])) * mean, FOREVER)
        return jnp.where(mean > 0, drawn.astype(jnp.int32), fixed)

    def free_bins(self, occupancy: Occupancy) -> Bool[Array, " bins"]:
        _, first, now, _ = occupancy.own
        return (first <= now) & self.times.is_open(now, jnp.arange(len(first), dtype=jnp.int32))

    def free_mask(self, occupancy: Occupancy) -> UInt32[Array, " words"]:
        return pack(self.free_bins(occupancy))

    def room(self, occupancy: Occupancy) -> Int[Array, " bins"]:
        """A closed bin has none."""
        due, _, now, _ = occupancy.own
        return jnp.less_equal(due, now).sum(axis=1, dtype=jnp.int32) * self.free_bins(occupancy)

    def is_free(self, occupancy: Occupancy, at: AtBins) -> Bool[Array, "..."]:
        now = at.of(occupancy.own.now)
        is_back = at.own(occupancy.own.first, at.bins) <= now
        return at.real & is_back & self.times.is_open(now, at.bins)

    def room_at(self, occupancy: Occupancy, at: AtBins) -> Int[Array, "..."]:
        """A binary search, for a policy that keeps the rows sorted. It ignores the shifts."""
        assert not self.graph.heaps
        due, now = occupancy.own.due, at.of(occupancy.own.now)
        places, room = due.shape[-1], jnp.zeros_like(at.bins)
        for bit in reversed(range(places.bit_length())):
            probe = jnp.minimum(room + 2**bit, places)
            room = jnp.where(at.own(due, at.bins * places + probe - 1) <= now, probe, room)
        return room

    def answer(self, occupancy: Occupancy, offer: Offer) -> Answer:
        due, first, now, steps = occupancy.own
        added = self.is_free(occupancy, OneSequence(offer.bin, offer.edge, offer.legal))
        back = Ticks(jnp.where(added, now + offer.luck, 0))
        due = replaced(Ticks(due), offer.bin, back, self.graph.heaps).low
        least = take(due.ravel(), offer.bin * due.shape[1])
        first = jnp.asarray(first).at[offer.bin].set(least, **IN_RANGE)
        earned = Earned(added.astype(jnp.int32), self.earns(offer, added))
        own = Returns(due, first, now, steps + 1)
        return Answer(occupancy._replace(own=own), added, added, earned)
