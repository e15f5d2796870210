"""Counting sort and shuffling for one sequence, as loops that `in_one_kernel` can compile."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.online.order import hashed_ranks

Keys = Int[Array, " items"]
OfKeys = Int[Array, " keys"]
Count = Int[Array, ""] | int


def length_of(types: Int[Array, "steps sequences"]) -> Int[Array, ""]:
    """The number of steps up to the last arrival of a batch. Loops can skip the rest."""
    return ((types.max(axis=1) >= 0) * jnp.arange(1, len(types) + 1, dtype=jnp.int32)).max()


def each(count: Count, visit: Callable[[Int[Array, ""], Any], Any], carry: Any) -> Any:
    """`lax.fori_loop` from 0 to `count`, with an int32 index even if 64 bits are enabled."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), visit, carry)


def added(table: OfKeys, place: Int[Array, ""], amount: Count) -> OfKeys:
    """`table` with `amount` more at `place`."""
    return with_entry(table, place, entry(table, place) + amount)


def counted(keys: Keys, count: Count, bound: int) -> OfKeys:
    """How often each key below `bound` occurs among the first `count`."""
    blank = jnp.zeros(bound, jnp.int32)
    return each(count, lambda item, counts: added(counts, entry(keys, item), 1), blank)


def dealt(
    keys: Keys, count: Count, firsts: OfKeys, deal: Callable[[Any, Array, Array], Any], carry: Any
) -> Any:
    """The last pass of a counting sort: `deal(carry, item, place)` for the first `count` items.

    `place` is the item's index in a stable sort by key, in which key k starts at `firsts[k]`.
    """

    def one(item: Array, state: tuple[Array, OfKeys, Any]) -> tuple[Array, OfKeys, Any]:
        # `place` was read in the iteration before, so that XLA can update `cursors` in place.
        place, cursors, carry = state
        cursors = with_entry(cursors, entry(keys, item), place + 1)
        return entry(cursors, entry(keys, item + 1)), cursors, deal(carry, item, place)

    return each(count, one, (entry(firsts, keys[0]), firsts, carry))[2]


def sorted_items(keys: Keys, count: Count, bound: int) -> tuple[Keys, OfKeys]:
    """The indices of the first `count` items sorted by key, and where each key starts in them."""
    counts = counted(keys, count, bound)

    def add(key: Array, state: tuple[Array, OfKeys]) -> tuple[Array, OfKeys]:
        return state[0] + entry(counts, key), with_entry(state[1], key, state[0])

    def put(order: Keys, item: Array, place: Array) -> Keys:
        return with_entry(order, place, item)

    firsts = each(bound, add, (jnp.int32(0), jnp.zeros_like(counts)))[1]
    return dealt(keys, count, firsts, put, jnp.zeros_like(keys)), firsts


def random_below(
    key: Words, names: Int[Table, " items"], bounds: Int[Table, " items"]
) -> Int[Array, " items"]:
    """For each item, a random integer below its bound (or 0), hashed from `key` and its name."""
    # A hashed rank has 24 bits, so `shares` × 2⁻²⁴ is uniform in [0, 1).
    shares = hashed_ranks(key, jnp.asarray(names)).astype(jnp.float32)
    drawn = (shares * 2.0**-24 * bounds.astype(jnp.float32)).astype(jnp.int32)
    return jnp.minimum(drawn, jnp.maximum(bounds - 1, 0))


def shuffled(key: Words, count: Count, runs: Int[Table, " items"]) -> Int[Array, " items"]:
    """A permutation that shuffles the first `count` indices, by Fisher and Yates's method.

    Each index stays within its run, which starts at `runs[index]`.
    """
    items = jnp.arange(len(runs), dtype=jnp.int32)
    partners = runs + random_below(key, items, items - runs + 1)

    def insert(item: Array, state: tuple[Array, Keys]) -> tuple[Array, Keys]:
        displaced, order = state
        order = with_entry(with_entry(order, item, displaced), entry(partners, item), item)
        return entry(order, entry(partners, item + 1)), order

    return each(count, insert, (jnp.int32(0), items))[1]
