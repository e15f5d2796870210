"""Sets of bins, as one bit each."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.arrays import Table

NONE = np.uint32(2**32 - 1)


def words_for(bins: int) -> int:
    """The words in a mask of `bins` bits, rounded up to whole vectors.

    Past 4 words that is a multiple of 8, and past 32 a multiple of 24 or 32, which `lowest_bin`
    reduces in two stages.
    """
    words = -(-bins // 32)
    if words <= 4:
        return words
    return min(-(-words // width) * width for width in ((8,) if words <= 32 else (24, 32)))


def has_bit(words: UInt32[Array, "..."], bins: Int[Array, "..."]) -> Bool[Array, "..."]:
    """Whether each bin's bit is set in the word that holds it."""
    return (words >> (bins & 31).astype(jnp.uint32)) & 1 == 1


def pack(flags: Bool[Array, "... bins"]) -> UInt32[Array, "... words"]:
    """Flags as a mask."""
    *rest, bins = flags.shape
    whole = jnp.pad(flags, [(0, 0)] * len(rest) + [(0, 32 * words_for(bins) - bins)])
    bits = whole.reshape(*rest, -1, 32).astype(jnp.uint32) << jnp.arange(32, dtype=jnp.uint32)
    return bits.sum(axis=-1, dtype=jnp.uint32)


def packed_on_host(flags: Bool[np.ndarray, " bins"]) -> UInt32[np.ndarray, " words"]:
    """The same in NumPy."""
    whole = np.pad(flags, (0, 32 * words_for(len(flags)) - len(flags)))
    return np.packbits(whole, bitorder="little").view("<u4")


def unpack(mask: UInt32[Table, " words"], bins: int) -> Bool[Array, " bins"]:
    """A mask as flags."""
    return has_bit(jnp.asarray(mask)[:, None], jnp.arange(32)).ravel()[:bins]


def lowest_bin(mask: UInt32[Array, " words"], prefix: ArrayLike = 0) -> Int[Array, ""]:
    """The lowest bin of `mask`, among the words of least `prefix`; -1 if it is empty."""
    words = len(mask)
    shift = (32 * words).bit_length()
    lowest_bits = lax.population_count(~mask & (mask - 1))
    bins = 32 * jnp.arange(words, dtype=jnp.uint32) + lowest_bits
    keys = jnp.where(mask == 0, NONE, jnp.asarray(prefix).astype(jnp.uint32) << shift | bins)
    if 32 < words <= 32 * 32:
        # XLA's CPU back end fuses a reduction only if it is at most 32 long.
        keys = keys.reshape(-1, 24 if words % 32 else 32).min(axis=1)
    best = keys.min()
    return jnp.where(best == NONE, -1, (best & np.uint32(2**shift - 1)).astype(jnp.int32))
