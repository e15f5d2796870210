"""Exact signed integers for weights and duals, held in one or two int32 words.

JAX has no int64 unless the user enables it, and rounding would break the test for a tight edge.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table

LOW_BITS = 29
LOW_MASK = 2**LOW_BITS - 1
HIGH_LIMIT = 2**28
"""Exceeds the high word of every weight. Prices and bids stay within twice this of 0."""
INFINITE = 2**30
"""The high word that stands for infinity."""


class Price(NamedTuple):
    """The integer `high` × 2²⁹ + `low`. Sums and differences do not carry until `carried`.

    If all weights are small, they are stored in `high` alone. Then `low` is 0, or is None so that
    no work is done on it.
    """

    high: Int[Table, "..."]
    low: Int[Table, "..."] | None

    @classmethod
    def of(cls, units: Int[np.ndarray, "..."], wide: bool, two_words: bool) -> Price:
        """Convert host integers, which must be below `HIGH_LIMIT` unless `wide`."""
        scaled = units if wide else units << LOW_BITS
        low = (scaled & LOW_MASK).astype(np.int32) if two_words else None
        return cls((scaled >> LOW_BITS).astype(np.int32), low)

    def full(self, shape: tuple[int, ...], high: int) -> Price:
        """An array of the constant `high`, which has a low word if this price has one."""
        low = None if self.low is None else jnp.zeros(shape, jnp.int32)
        return Price(jnp.full(shape, high, jnp.int32), low)

    def each(self, function: Callable[..., Array], *others: Price) -> Price:
        """Apply `function` to the high words, and separately to the low words."""
        return jax.tree.map(function, self, *others)

    def plus(self, other: Price) -> Price:
        return self.each(operator.add, other)

    def minus(self, other: Price) -> Price:
        return self.each(operator.sub, other)

    def carried(self) -> Price:
        """The same number, with `low` brought into [0, 2²⁹)."""
        if self.low is None:
            return self
        return Price(self.high + (self.low >> LOW_BITS), self.low & LOW_MASK)

    def where(self, kept: ArrayLike, other: Price | None = None) -> Price:
        """This price where `kept`, and elsewhere `other` or `INFINITE`."""
        if other is None:
            other = self.full((), INFINITE)
        return self.each(lambda ours, theirs: jnp.where(kept, ours, theirs), other)

    def below(self, other: Price) -> Bool[Array, "..."]:
        return jnp.less(self.minus(other).carried().high, 0)

    def equals(self, other: Price) -> Bool[Array, "..."]:
        high, low = self.minus(other).carried()
        return jnp.equal(high if low is None else high | low, 0)

    def at_most(self, other: Price) -> Price:
        return self.where(self.below(other), other)

    def at_least(self, other: Price) -> Price:
        return other.where(self.below(other), self)

    def rounded(self) -> Float[Array, "..."]:
        """The number as a float32."""
        high, low = self.carried()
        return jnp.float32(high) * 2.0**LOW_BITS + jnp.float32(0 if low is None else low)


def least(
    members: Callable[[], Price],
    reduce: Callable[[Array], Array],
    spread: Callable[[Array], Array],
    wide: Bool[Table, ""],
) -> Price:
    """The minimum of each group of prices, capped at `INFINITE`.

    One pass finds the least high word and, if `wide`, a second finds the low word.

    Args:
        members: Computes the prices, each of which is the difference of two carried ones. It is a
            function so that XLA recomputes them in each pass and need not store them.
        reduce: From one word of each member to the least word of each group.
        spread: From one word of each group to that word at each of its members.
        wide: Whether any low word can differ from 0.
    """
    first = members()
    high = jnp.minimum(reduce(jnp.asarray(first.high)), INFINITE)
    if first.low is None:
        return Price(high, None)

    def low_words() -> Array:
        # A borrow lowers a high word by at most 1, so a member 2 above the least cannot win.
        highs, lows = members()
        low = reduce((jnp.minimum(highs - spread(high), 2) << LOW_BITS) + jnp.asarray(lows))
        return jnp.where(high < INFINITE, low, 0)

    return Price(high, lax.cond(wide, low_words, lambda: jnp.zeros_like(high))).carried()
