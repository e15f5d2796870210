"""Which bins are free, as one bit each."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.sizes import SizeClass, padded

FEW_WORDS = 8  # Rewriting this many words costs less than a scatter does.
NONE = np.uint32(2**32 - 1)


class Occupancy(NamedTuple):
    """Bit z of `free` is set while bin z has room. `room` is kept only under capacities."""

    free: UInt32[Table, " words"]
    room: Int[Table, " bins"] | None

    def is_free(self, bins: Int[Array, "..."]) -> Bool[Array, "..."]:
        """Whether each of `bins` has room. -1 never has."""
        safe = jnp.maximum(bins, 0)
        return (bins >= 0) & has_bit(take(self.free, safe >> 5), safe)

    def add(self, bin_: Int[Array, ""], placed: Bool[Array, ""]) -> "Occupancy":
        """Put one arrival in a free bin, if `placed`."""
        safe, room, filled = jnp.where(placed, bin_, 0), self.room, placed
        if room is not None:
            room = jnp.asarray(room).at[safe].add(-placed.astype(jnp.int32), **IN_RANGE)
            filled = placed & (take(room, safe) == 0)
        bit = filled.astype(jnp.uint32) << (safe & 31).astype(jnp.uint32)
        if len(self.free) <= FEW_WORDS:
            words = jnp.arange(len(self.free), dtype=jnp.int32)
            return Occupancy(self.free ^ jnp.where(words == safe >> 5, bit, 0), room)
        return Occupancy(jnp.asarray(self.free).at[safe >> 5].add(-bit, **IN_RANGE), room)

    def padded(self, sizes: SizeClass) -> "Occupancy":
        """This occupancy, on the host, with full bins added up to `sizes`."""
        free, room = padded(np.asarray(self.free), words_for(sizes.bins)), self.room
        if room is None and sizes.capacities:
            room = np.unpackbits(free.view(np.uint8), count=sizes.bins, bitorder="little")
        return Occupancy(free, None if room is None else padded(room.astype(np.int32), sizes.bins))


def empty_occupancy(capacities: Int[np.ndarray, " bins"]) -> Occupancy:
    """The occupancy before any arrival."""
    flags = np.pad(capacities > 0, (0, 32 * words_for(len(capacities)) - len(capacities)))
    free = np.packbits(flags, bitorder="little").view("<u4")
    return Occupancy(free, capacities.astype(np.int32) if capacities.max() > 1 else None)


def words_for(bins: int) -> int:
    """Words in a mask of `bins` bits: whole vectors of 8, and past 32 words, of 32 or 24."""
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
