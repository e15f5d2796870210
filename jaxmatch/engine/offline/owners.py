"""From the type that owns each bin to the bin of each arrival."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import IN_RANGE, take


def handed_out(
    owners: Int[Array, "bins sequences"], types: Int[Array, "steps sequences"], type_count: int
) -> Int[Array, "steps sequences"]:
    """Give each type's bins to its earliest arrivals. Other arrivals get the number of bins.

    The owner of a free bin, like the type of an empty step, is `type_count`.
    """
    bins, width = owners.shape
    sequence = jnp.arange(width, dtype=jnp.int32)
    # The tables are read at random, so 16-bit entries save cache misses.
    short = jnp.int16 if bins < 2**15 else jnp.int32

    def swap(tops: Array, type_: Array, new_top: Array) -> Array:
        return tops.at[type_ * width + sequence].set(new_top, unique_indices=True, **IN_RANGE)

    def push(tops: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        bin_, owner = row
        under = take(tops, owner * width + sequence)
        # Depending on `under` orders the write after the read, so XLA need not copy `tops`.
        return swap(tops, owner, jnp.where(under < 0, under, bin_.astype(short))), under

    def pop(tops: Array, type_: Array) -> tuple[Array, Array]:
        top = take(tops, type_ * width + sequence)
        under = columns.read(links, jnp.minimum(top, bins - 1).astype(jnp.int32))
        return swap(tops, type_, jnp.where(top < bins, under, top)), top

    # Each type's bins form a linked stack. The last stack holds the free bins.
    empty = jnp.full((type_count + 1) * width, bins, short)
    tops, links = lax.scan(push, empty, (columns.row_numbers(bins), owners))
    return lax.scan(pop, tops.at[-width:].set(bins), types)[1].astype(jnp.int32)
