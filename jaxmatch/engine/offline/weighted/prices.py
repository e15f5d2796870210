"""Exact signed prices in one word or two, in the form whose minima are cheapest."""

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
"""Above the high word of any weight. Prices and bids stay within twice this of 0."""
BEYOND = 2**30


class Price(NamedTuple):
    """`high` × 2²⁹ + `low`. A sum or a difference puts off its carry until it is compared.

    Small whole numbers go in `high` alone. Then `low` is 0, or None, which saves its work.
    """

    high: Int[Table, "..."]
    low: Int[Table, "..."] | None

    @classmethod
    def of(cls, units: Int[np.ndarray, "..."], wide: bool, two_words: bool) -> Price:
        """From whole numbers on the host, which must be below `HIGH_LIMIT` unless `wide`."""
        scaled = units if wide else units << LOW_BITS
        low = (scaled & LOW_MASK).astype(np.int32) if two_words else None
        return cls((scaled >> LOW_BITS).astype(np.int32), low)

    def full(self, shape: tuple[int, ...], high: int) -> Price:
        """A constant in as many words."""
        low = None if self.low is None else jnp.zeros(shape, jnp.int32)
        return Price(jnp.full(shape, high, jnp.int32), low)

    def each(self, function: Callable[..., Array], *others: Price) -> Price:
        """`function` of each word."""
        return jax.tree.map(function, self, *others)

    def plus(self, other: Price) -> Price:
        return self.each(operator.add, other)

    def minus(self, other: Price) -> Price:
        return self.each(operator.sub, other)

    def carried(self) -> Price:
        if self.low is None:
            return self
        return Price(self.high + (self.low >> LOW_BITS), self.low & LOW_MASK)

    def where(self, kept: ArrayLike, other: Price | None = None) -> Price:
        """This price where `kept`, and elsewhere `other` or `BEYOND`."""
        other = other or self.full((), BEYOND)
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
        high, low = self.carried()
        return jnp.float32(high) * 2.0**LOW_BITS + jnp.float32(0 if low is None else low)


def least(
    members: Callable[[], Price],
    reduce: Callable[[Array], Array],
    spread: Callable[[Array], Array],
    wide: Bool[Table, ""],
) -> Price:
    """The least member of each group, and at most `BEYOND`. Each is one carried price less another.

    `reduce` finds the least word of each group, and `spread` hands it back to the members. These
    come from a function so that each pass computes them as it goes, and none stores them.
    """
    first = members()
    high = jnp.minimum(reduce(jnp.asarray(first.high)), BEYOND)
    if first.low is None:
        return Price(high, None)

    def low_words() -> Array:
        # A borrow moves the high word by one, so two above the least is out of the running.
        highs, lows = members()
        low = reduce((jnp.minimum(highs - spread(high), 2) << LOW_BITS) + jnp.asarray(lows))
        return jnp.where(high < BEYOND, low, 0)

    return Price(high, lax.cond(wide, low_words, lambda: jnp.zeros_like(high))).carried()
