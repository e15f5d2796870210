"""One queue of short chunks for the uneven work of a whole batch."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import materialised, take

Carry = TypeVar("Carry")
RangeVisit = Callable[
    [Carry, Int[Array, " block"], Int[Array, "block chunk"], Bool[Array, "block chunk"]], Carry
]
"""From a carry and (ranges, places in them, whether each is inside its range) to a new carry."""


def fold_ranges(
    visit: RangeVisit[Carry],
    carry: Carry,
    starts: Int[Array, " ranges"],
    stops: Int[Array, " ranges"],
    block: int,
    chunk: int,
) -> Carry:
    """Visit every place of every range, `block` chunks at a time: work follows the total length.

    Padding has the place 0, and `visit` must ignore it.
    """
    counts = materialised((stops - starts + chunk - 1) // chunk)
    ends = materialised(jnp.cumsum(counts, dtype=jnp.int32))
    origins, stops = materialised(starts - chunk * (ends - counts)), materialised(stops)

    def advance(turn: Array, carry: Carry) -> Carry:
        items = turn * block + jnp.arange(block, dtype=jnp.int32)
        owners = _owners(ends, items)
        firsts = take(origins, owners) + chunk * items
        places = firsts[:, None] + jnp.arange(chunk, dtype=jnp.int32)
        inside = places < take(stops, owners)[:, None]
        return visit(carry, owners, jnp.where(inside, places, 0), inside)

    return lax.fori_loop(jnp.int32(0), (ends[-1] + block - 1) // block, advance, carry)


def _owners(ends: Int[Array, " ranges"], items: Int[Array, " block"]) -> Int[Array, " block"]:
    """The first range that ends past each item, or the last: a binary search in one kernel."""
    owners = jnp.zeros(len(items), jnp.uint32)
    for bit in reversed(range((len(ends) - 1).bit_length())):
        owners += (take(ends, owners + (2**bit - 1)) <= items).astype(jnp.uint32) << bit
    return materialised(jnp.minimum(owners, len(ends) - 1).astype(jnp.int32))
