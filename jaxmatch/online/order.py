"""A strict order of the bins, kept in every form that the engine searches."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.arrivals.bits import as_words, below, threefry
from jaxmatch.online.occupancy import pack
from jaxmatch.tables import IN_RANGE, take


class Order(NamedTuple):
    """Forms that a graph does not use are dropped by the compiler.

    Attributes:
        ranks: The place of each bin.
        planes: For each bit of a rank, highest first, the mask of bins in which it is clear.
        bins: The bin at each place.
        cursor: Every bin before this place is full.
    """

    ranks: Int[Array, " bins"]
    planes: tuple[UInt32[Array, " words"], ...]
    bins: Int[Array, " bins"]
    cursor: Int[Array, ""]


def order_of(ranks: Int[Array, " bins"]) -> Order:
    """The order that puts bin z at place `ranks[z]`. The ranks are a permutation."""
    count = len(ranks)
    planes = tuple(pack(ranks >> bit & 1 == 0) for bit in reversed(range((count - 1).bit_length())))
    bins = jnp.zeros(count, jnp.int32).at[ranks].set(jnp.arange(count, dtype=jnp.int32))
    return Order(ranks, planes, bins, jnp.int32(0))


def random_order(key: Array, bins: int) -> Order:
    """A uniformly random order, by Fisher and Yates: sorting random keys costs ten times more."""
    places = jnp.arange(bins, dtype=jnp.int32)
    partners = below(threefry(as_words(key), places, 0)[0], places + 1)

    def insert(ranks: Array, move: tuple[Array, Array]) -> tuple[Array, None]:
        place, partner = move
        displaced = jnp.where(partner == place, place, take(ranks, partner))
        both = jnp.stack([place, partner])
        return ranks.at[both].set(jnp.stack([displaced, place]), **IN_RANGE), None

    return order_of(lax.scan(insert, places, (places, partners))[0])
