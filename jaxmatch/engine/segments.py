"""Arithmetic on arrays cut into segments, with one interface for NumPy and for traced JAX.

An algorithm written against it builds a table on the host in 64 bits, and inside `jit` in 32.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.common import segments
from jaxmatch.engine.arrays import Table, bit_length, take

TRACED_BITS = 30  # The sum of two amounts must fit an int32.


class HostSegments:
    """Segments of NumPy arrays. `owners` is the segment of each item."""

    xp = np

    def __init__(self, offsets: segments.Offsets) -> None:
        self.offsets, self.sizes = offsets, np.diff(offsets)
        self.owners = segments.owners_of(offsets)

    def resolution(self, wanted: int, per_item: bool = False) -> Int[np.ndarray, " segments"]:
        """The most units, up to the power of two `wanted`, that a segment or each item may hold."""
        return np.full(len(self.sizes), wanted)

    def totals(self, weights: Float[np.ndarray, " items"]) -> Float[np.ndarray, " segments"]:
        """The sum of each segment's weights, which are not negative."""
        return np.bincount(self.owners, weights, len(self.sizes))

    def running_totals(self, amounts: Int[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
        """Inclusive sums that restart at each segment."""
        return segments.running_totals(amounts, self.offsets)

    def apportion(
        self, weights: Float[np.ndarray, " items"], units: Int[np.ndarray, " segments"]
    ) -> Int[np.ndarray, " items"]:
        """Integers in proportion to `weights` that sum to `units`. A zero weight gets zero."""
        return segments.apportion(weights, self.offsets, units)

    def sort(self, amounts: Int[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
        """Each segment in rising order."""
        shifts = self.owners * (amounts.max() + 1)
        return np.sort(amounts + shifts) - shifts

    def locate(
        self,
        lengths: Int[np.ndarray, " items"],
        points: Int[np.ndarray, " points"],
        within: Int[np.ndarray, " points"],
    ) -> Int[np.ndarray, " points"]:
        """The item that covers each point, with the `lengths` of segment `within` end to end.

        A point outside its segment gives some item that exists.
        """
        ends = segments.offsets_of(lengths)
        return np.searchsorted(ends[1:-1], ends[self.offsets][within] + points, side="right")


class TracedSegments:
    """`HostSegments` for JAX arrays. All sums are of integers, so their order changes nothing."""

    xp = jnp

    def __init__(self, offsets: Int[Array, "segments+1"], items: int) -> None:
        self.offsets, self.sizes = offsets, jnp.diff(offsets)
        starts = jnp.zeros(items + 1, jnp.int32).at[offsets[1:-1]].add(1)
        self.owners = jnp.cumsum(starts[:-1], dtype=jnp.int32)

    def resolution(self, wanted: int, per_item: bool = False) -> Int[Array, " segments"]:
        used = bit_length(jnp.maximum(self.sizes - 1, 0)) if per_item else 0 * self.sizes
        return 1 << jnp.minimum(TRACED_BITS - used, wanted.bit_length() - 1)

    def totals(self, weights: Float[Array, " items"]) -> Float[Array, " segments"]:
        # Floats that are not negative have the order of their bits.
        bits = lax.bitcast_convert_type(weights.astype(jnp.float32), jnp.int32)
        largest = jnp.zeros(len(self.sizes), jnp.int32).at[self.owners].max(bits)
        unit = lax.bitcast_convert_type(largest, jnp.float32)
        base = self.resolution(2**TRACED_BITS, per_item=True).astype(jnp.float32)
        rest, total = weights / take(jnp.where(unit > 0, unit, 1), self.owners), jnp.float32(0)
        # Add three digits in that base. The last is rounded up, so no total is too small.
        for rounded in (jnp.floor, jnp.floor, jnp.ceil):
            rest, unit = rest * take(base, self.owners), unit / base
            total += unit * self._sums(rounded(rest).astype(jnp.int32))
            rest -= jnp.floor(rest)
        return total

    def running_totals(self, amounts: Int[Array, " items"]) -> Int[Array, " items"]:
        sums = _sums_before(amounts)
        return sums[1:] - take(sums, take(self.offsets, self.owners))

    def apportion(
        self, weights: Float[Array, " items"], units: Int[Array, " segments"]
    ) -> Int[Array, " items"]:
        weights = weights.astype(jnp.float32)
        weights = jnp.where(take(self._sums(weights > 0), self.owners) > 0, weights, 1)
        positive, fractions = weights > 0, weights / take(self.totals(weights), self.owners)
        # The margin covers float32's rounding, so that the shares never sum to too much.
        shares = (fractions * take(units * np.float32(1 - 2**-20), self.owners)).astype(jnp.int32)
        each, extra = jnp.divmod(units - self._sums(shares), jnp.maximum(self._sums(positive), 1))
        is_early = self.running_totals(positive) <= take(extra, self.owners)
        return shares + positive * (take(each, self.owners) + is_early)

    def sort(self, amounts: Int[Array, " items"]) -> Int[Array, " items"]:
        return lax.sort((self.owners, amounts), num_keys=2)[1]

    def locate(
        self,
        lengths: Int[Array, " items"],
        points: Int[Array, " points"],
        within: Int[Array, " points"],
    ) -> Int[Array, " points"]:
        ends, last = self.running_totals(lengths), take(self.offsets, within + 1) - 1

        def halve(place: Array, stride: Array) -> tuple[Array, None]:
            ahead = jnp.minimum(place + stride, last)
            passed = take(ends, jnp.maximum(ahead - 1, 0)) <= points
            return jnp.where(passed, ahead, place), None

        strides = 1 << jnp.arange(len(lengths).bit_length(), dtype=jnp.int32)[::-1]
        return lax.scan(halve, take(self.offsets, within), strides)[0]

    def _sums(self, amounts: Int[Array, " items"]) -> Int[Array, " segments"]:
        return jnp.diff(take(_sums_before(amounts), self.offsets))


def segments_of(offsets: Int[Table, "segments+1"], items: int) -> Any:
    """The segments of `offsets`, which run from 0 to `items`: on the host if they are NumPy's."""
    return (
        HostSegments(offsets) if isinstance(offsets, np.ndarray) else TracedSegments(offsets, items)
    )


def _sums_before(amounts: Int[Array, " items"]) -> Int[Array, "items+1"]:
    """Exclusive prefix sums. They may wrap around, but differences within a segment stay right."""
    return jnp.pad(jnp.cumsum(amounts, dtype=jnp.int32), (1, 0))
