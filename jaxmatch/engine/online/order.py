"""A random order of the bins, kept in every form that the engine searches."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, take
from jaxmatch.engine.arrivals.bits import Words, as_words, below, scramble, threefry
from jaxmatch.engine.online.occupancy import pack


class Order(NamedTuple):
    """Each kind of graph searches one form. The compiler drops the others.

    Attributes:
        key: Gives every bin an independent rank with no table, for neighbour lists.
        ranks: The place of each bin in a permutation, which the remaining forms follow.
        planes: For each bit of a rank, highest first, the mask of bins in which it is clear.
        bins: The bin at each place.
        cursor: Every bin before this place is full.
    """

    key: Words
    ranks: Int[Array, " bins"]
    planes: tuple[UInt32[Array, " words"], ...]
    bins: Int[Array, " bins"]
    cursor: Int[Array, ""]

    def hashed_ranks(self, bins: Int[Array, "..."]) -> UInt32[Array, "..."]:
        """Independent uniform ranks, in the 24 bits that a float32 holds."""
        return scramble(scramble(bins.astype(jnp.uint32) + self.key[0]) ^ self.key[1]) >> 8


def random_order(key: Array, bins: int) -> Order:
    """A uniformly random order of the bins."""
    ranks = _permutation(key, bins)
    planes = tuple(pack(ranks >> bit & 1 == 0) for bit in reversed(range((bins - 1).bit_length())))
    inverse = jnp.zeros(bins, jnp.int32).at[ranks].set(jnp.arange(bins, dtype=jnp.int32))
    return Order(as_words(key), ranks, planes, inverse, jnp.int32(0))


def _permutation(key: Array, bins: int) -> Int[Array, " bins"]:
    """The shuffle of Fisher and Yates. On a CPU, sorting random keys costs far more."""
    places = jnp.arange(bins, dtype=jnp.int32)
    partners = below(threefry(as_words(key), places, 0)[0], places + 1)

    def insert(ranks: Array, move: tuple[Array, Array]) -> tuple[Array, None]:
        place, partner = move
        displaced = jnp.where(partner == place, place, take(ranks, partner))
        both = jnp.stack([place, partner])
        return ranks.at[both].set(jnp.stack([displaced, place]), **IN_RANGE), None

    return lax.scan(insert, places, (places, partners))[0]
