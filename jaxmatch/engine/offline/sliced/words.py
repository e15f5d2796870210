"""Bit slicing: bit k of word w belongs to sequence 32w + k."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.engine.arrays import materialised

BLOCK = 32  # The sequences in a word.
FOLD = 16  # A long union goes in two steps, the first over at most this many parts.
_PLACES = np.arange(BLOCK, dtype=np.uint32)


def union(parts: UInt32[Array, "parts *rest"]) -> UInt32[Array, "*rest"]:
    """The OR along a short first axis. On a CPU, a gather fuses better with this than with `|`."""
    return lax.reduce(parts, np.uint32(0), lax.bitwise_or, (0,))


def anywhere(bits: UInt32[Array, "rows words"]) -> UInt32[Array, " words"]:
    """The OR of all rows: the sequences that have a bit set in any."""
    return union(union(bits.reshape(np.gcd(len(bits), FOLD), -1)).reshape(-1, bits.shape[1]))


def packed(counts: Int[Array, "rows sequences"], digits: int) -> UInt32[Array, "digits rows words"]:
    """`counts` as bit planes, lowest digit first. Counts are capped at 2^`digits` − 1."""
    whole = jnp.pad(counts, ((0, 0), (0, -counts.shape[1] % BLOCK))).reshape(len(counts), -1, 4, 8)
    whole = jnp.minimum(whole, 2**digits - 1).astype(jnp.uint32)

    def four_digits(first: int) -> Array:
        # The product moves bit k of the four to byte k, so one sum packs all four digits.
        spread = (whole >> first & 15) * np.uint32(0x204081) & np.uint32(0x01010101)
        octets = materialised((spread << _PLACES[:8]).sum(axis=3, dtype=jnp.uint32))
        bytes_ = octets >> _PLACES[: 8 * (digits - first) : 8, None, None, None] & 255
        return (bytes_ << _PLACES[::8]).sum(axis=3, dtype=jnp.uint32)

    return jnp.concatenate([four_digits(first) for first in range(0, digits, 4)])


def unpacked(bits: UInt32[Array, "rows words"]) -> UInt32[Array, "rows sequences"]:
    """Each bit as a 0 or a 1 in its own sequence."""
    return (bits[:, :, None] >> _PLACES & 1).reshape(len(bits), -1)


def tally(bits: UInt32[Array, "rows words"]) -> Int[Array, " sequences"]:
    """How many rows have each sequence's bit."""
    # Each word of `sums` holds four counters of one byte. They sum at most 128 rows.
    rows = bits.reshape(np.gcd(len(bits), 128), -1, 1)
    sums = (rows >> _PLACES[:8] & np.uint32(0x01010101)).sum(axis=0, dtype=jnp.uint32)
    bytes_ = materialised(sums).reshape(-1, bits.shape[1], 1, 8) >> _PLACES[::8, None] & 255
    return bytes_.sum(axis=0, dtype=jnp.int32).ravel()
