"""A random order of the bins, kept in every form that the engine searches."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, take
from jaxmatch.engine.arrivals.bits import Words, as_words, below, scramble, threefry
from jaxmatch.engine.online.masks import pack, words_for
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime import backend

MAX_PERMUTED_BINS = 8192
MAX_ROW_BYTES = 2**28


class Order(NamedTuple):
    """One random order of the bins, in several forms.

    Adjacency lists read `key`, rows of bits read `planes`, and drawn arrivals read the rest. The
    compiler drops the forms that a graph does not read.

    Attributes:
        key: Gives every bin an independent rank with no table, for neighbour lists.
        ranks: The place of each bin in a permutation, which the remaining forms follow.
        planes: For each bit of a rank, highest first, the mask of bins in which it is clear.
        bins: The bin at each place.
        cursor: Every bin before this place is full.
    """

    key: Words
    ranks: Int[Array, " bins"]
    planes: UInt32[Array, "bits words"] | tuple[UInt32[Array, " words"], ...]
    bins: Int[Array, " bins"]
    cursor: Int[Array, ""]


def is_permuted(instance: Instance) -> bool:
    """Whether an order of this instance's bins is a permutation. Otherwise its ranks are hashed.

    Both are uniform, and a permutation suits graphs that are dense enough for rows of bits. Saved
    plans repeat their decisions only under this very rule, so it must never be tuned.
    """
    words = words_for(instance.bins)
    fits = instance.bins <= MAX_PERMUTED_BINS and 4 * instance.types * words <= MAX_ROW_BYTES
    return bool(fits and words <= 3 * max(instance.degrees.max(), 1))


def hashed_ranks(key: Words, bins: Int[Array, "..."]) -> UInt32[Array, "..."]:
    """Independent uniform ranks, in the 24 bits that a float32 holds."""
    return scramble(scramble(bins.astype(jnp.uint32) + key[0]) ^ key[1]) >> 8


def random_order(key: Array, count: ArrayLike, bins: int) -> Order:
    """A uniformly random order of `count` bins, followed by the padding up to `bins`.

    A policy draws it in `start`, and gives it to `Arrival.earliest_free` at each step.

    Example:
        >>> order = jm.random_order(jax.random.key(0), 3, 4)
        >>> sorted(order.ranks[:3].tolist())
        [0, 1, 2]
    """
    ranks = _permutation(key, count, bins)
    bits = jnp.arange((bins - 1).bit_length(), dtype=jnp.int32)[::-1, None]
    planes = pack(ranks >> bits & 1 == 0) if bins > 1 else jnp.zeros((0, 1), jnp.uint32)
    inverse = jnp.zeros(bins, jnp.int32).at[ranks].set(jnp.arange(bins, dtype=jnp.int32))
    return Order(as_words(key), ranks, planes, inverse, jnp.int32(0))


def _permutation(key: Array, count: ArrayLike, bins: int) -> Int[Array, " bins"]:
    """The shuffle of Fisher and Yates. On a CPU, sorting random keys costs far more."""
    places = jnp.arange(bins, dtype=jnp.int32)
    partners = below(threefry(as_words(key), places, 0)[0], places + 1)
    partners = jnp.where(places < count, partners, places)
    return (_swapped_in_turn if backend.current().is_cpu else _swapped_at_once)(partners)


def _swapped_in_turn(partners: Int[Array, " bins"]) -> Int[Array, " bins"]:
    """Start from 0, 1, 2, ..., and for each i in turn swap entry i with entry partners[i] ≤ i."""
    places = jnp.arange(len(partners), dtype=jnp.int32)

    def insert(ranks: Array, move: tuple[Array, Array]) -> tuple[Array, None]:
        place, partner = move
        displaced = take(ranks, partner)
        ranks = ranks.at[place].set(displaced, **IN_RANGE)
        return ranks.at[partner].set(place, **IN_RANGE), None

    return lax.scan(insert, places, (places, partners))[0]


def _swapped_at_once(partners: Int[Array, " bins"]) -> Int[Array, " bins"]:
    """The same in a logarithmic number of rounds, since each swap would cost a GPU five kernels.

    A place ends with the last place that chose it as a partner. If none did, it keeps what it
    took from its own partner: the place that chose that partner before it, or else what the
    partner took in its turn. Pointer jumping follows those chains.
    """
    bins = len(partners)
    places = jnp.arange(bins, dtype=jnp.int32)
    chosen, choosers = lax.sort((partners, places), num_keys=1, is_stable=True)
    earlier = jnp.where((places > 0) & (chosen == jnp.roll(chosen, 1)), jnp.roll(choosers, 1), -1)
    earlier = places.at[choosers].set(earlier, unique_indices=True, **IN_RANGE)
    sources = jnp.where(earlier >= 0, places, partners)
    for _ in range((bins - 1).bit_length()):
        sources = lax.optimization_barrier(take(sources, sources))  # Fused, the reads would double.
    last = jnp.full(bins, -1, jnp.int32).at[partners].max(places, **IN_RANGE)
    return jnp.where(last >= 0, last, take(earlier, sources))
