"""Integers of up to 63 bits held in two 32-bit words, so that sums are exact without JAX's x64."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.arrays import Table, take

ENDLESS = 2**63 - 1


class Amount(NamedTuple):
    """`high` × 2³² + `low`, elementwise."""

    high: Int[Table, "..."]
    low: UInt32[Table, "..."]

    @classmethod
    def of(cls, values: ArrayLike) -> Amount:
        """From whole numbers on the host."""
        whole = np.asarray(values, np.int64)
        return cls(np.asarray(whole >> 32, np.int32), np.asarray(whole & 0xFFFFFFFF, np.uint32))

    @classmethod
    def largest(cls) -> Amount:
        return cls.of(ENDLESS)

    def whole(self) -> Int[np.ndarray, "..."]:
        """As int64 on the host."""
        return np.asarray(self.high, np.int64) << 32 | np.asarray(self.low, np.int64)

    def real(self, unit: ArrayLike) -> Float[Array, "..."]:
        """As a float32 value, for amounts that are not negative."""
        return (jnp.float32(self.high) * 2.0**32 + jnp.float32(self.low)) * unit

    def at(self, index: ArrayLike) -> Amount:
        return Amount(take(self.high, index), take(self.low, index))

    def plus(self, other: Amount) -> Amount:
        low = jnp.add(self.low, other.low)
        return Amount(self.high + other.high + (low < self.low), low)

    def minus(self, other: Amount) -> Amount:
        borrow = jnp.less(self.low, other.low).astype(jnp.int32)
        return Amount(self.high - other.high - borrow, jnp.subtract(self.low, other.low))

    def below(self, other: Amount) -> Bool[Array, "..."]:
        return jnp.where(self.high == other.high, self.low < other.low, self.high < other.high)

    def where(self, kept: ArrayLike, other: Amount | None = None) -> Amount:
        """This amount where `kept`, and elsewhere `other` or 0."""
        high, low = Amount.of(0) if other is None else other
        return Amount(jnp.where(kept, self.high, high), jnp.where(kept, self.low, low))

    def at_most(self, other: Amount) -> Amount:
        return self.where(self.below(other), other)

    def at_least(self, other: Amount) -> Amount:
        return other.where(self.below(other), self)

    def positive(self) -> Bool[Array, "..."]:
        return Amount.of(0).below(self)

    def total(self) -> Amount:
        """The sum over the first axis, which has fewer than 2²⁴ entries."""
        low, total = jnp.asarray(self.low), Amount(self.high.sum(0, dtype=jnp.int32), np.uint32(0))  # type: ignore[arg-type]
        # Sum the low words one byte at a time, so that no partial sum overflows.
        for shift in range(0, 32, 8):
            digits = (low >> shift & 255).sum(0, dtype=jnp.uint32)
            carried = (digits >> 1 >> (31 - shift)).astype(jnp.int32)
            total = total.plus(Amount(carried, digits << shift))
        return total


class Earned(NamedTuple):
    """How many arrivals were matched, and their value in units. Without weights `value` is None."""

    matched: Int[Table, "*sequences"]
    value: Amount | None = None

    def whole(self) -> Int[np.ndarray, "2 *sequences"]:
        """The value and the number matched, on the host."""
        matched = np.asarray(self.matched, np.int64)
        return np.stack([matched if self.value is None else self.value.whole(), matched])

    def real(self, unit: ArrayLike) -> Float[Array, "*sequences"]:
        """The value, as a float32."""
        return jnp.float32(self.matched) * unit if self.value is None else self.value.real(unit)

    def plus(self, other: Earned) -> Earned:
        value = None
        if self.value is not None and other.value is not None:
            value = self.value.plus(other.value)
        return Earned(self.matched + other.matched, value)
