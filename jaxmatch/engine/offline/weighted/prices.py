"""Exact signed prices in two words, in the form whose minima are cheapest."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple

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
    """`high` × 2²⁹ + `low`. A sum or a difference puts off its carry until it is compared."""

    high: Int[Table, "..."]
    low: Int[Table, "..."]

    @classmethod
    def of(cls, units: Int[np.ndarray, "..."], wide: bool) -> Price:
        """From whole numbers on the host. Unless `wide`, the high word alone holds them."""
        scaled = units if wide else units << LOW_BITS
        return cls((scaled >> LOW_BITS).astype(np.int32), (scaled & LOW_MASK).astype(np.int32))

    @classmethod
    def full(cls, shape: tuple[int, ...], high: int) -> Price:
        return cls(jnp.full(shape, high, jnp.int32), jnp.zeros(shape, jnp.int32))

    def each(self, function: Callable[..., Array], *others: Price) -> Price:
        """`function` of each word."""
        return Price(*map(function, self, *others))

    def plus(self, other: Price) -> Price:
        return self.each(operator.add, other)

    def minus(self, other: Price) -> Price:
        return self.each(operator.sub, other)

    def carried(self) -> Price:
        return Price(self.high + (self.low >> LOW_BITS), self.low & LOW_MASK)

    def where(self, kept: ArrayLike, other: Price) -> Price:
        return self.each(lambda ours, theirs: jnp.where(kept, ours, theirs), other)

    def below(self, other: Price) -> Bool[Array, "..."]:
        return jnp.less(self.minus(other).carried().high, 0)

    def equals(self, other: Price) -> Bool[Array, "..."]:
        high, low = self.minus(other).carried()
        return jnp.equal(high | low, 0)

    def rounded(self) -> Float[Array, "..."]:
        high, low = self.carried()
        return jnp.float32(high) * 2.0**LOW_BITS + jnp.float32(low)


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
    high = jnp.minimum(reduce(jnp.asarray(members().high)), BEYOND)

    def low_words() -> Array:
        # A borrow moves the high word by one, so two above the least is out of the running.
        ours = members()
        return reduce((jnp.minimum(ours.high - spread(high), 2) << LOW_BITS) + ours.low)

    low = lax.cond(wide, low_words, lambda: jnp.zeros_like(high))
    return Price(high, jnp.where(high < BEYOND, low, 0)).carried()
