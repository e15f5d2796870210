"""Counting and sorting one sequence's keys, in loops that a single kernel can hold."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.cpu.kernel import entry, with_entry

Keys = Int[Array, " items"]
OfKeys = Int[Array, " keys"]


def each(count: int, visit: Callable[[Int[Array, ""], Any], Any], carry: Any) -> Any:
    """`lax.fori_loop`, in 32 bits."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), visit, carry)


def added(table: OfKeys, place: Int[Array, ""], amount: Int[Array, ""] | int) -> OfKeys:
    """`table` with `amount` more at `place`."""
    return with_entry(table, place, entry(table, place) + amount)


def counted(keys: Keys, bound: int) -> OfKeys:
    """How often each key below `bound` occurs."""
    blank = jnp.zeros(bound, jnp.int32)
    return each(len(keys), lambda item, counts: added(counts, entry(keys, item), 1), blank)


def dealt(keys: Keys, firsts: OfKeys, deal: Callable[[Any, Array, Array], Any], carry: Any) -> Any:
    """`deal(carry, item, place)` for each item, with its place in a stable sort."""

    def one(item: Array, state: tuple[Array, OfKeys, Any]) -> tuple[Array, OfKeys, Any]:
        place, cursors, carry = state
        cursors = with_entry(cursors, entry(keys, item), place + 1)
        return entry(cursors, entry(keys, item + 1)), cursors, deal(carry, item, place)

    return each(len(keys), one, (entry(firsts, keys[0]), firsts, carry))[2]


def sorted_items(keys: Keys, bound: int) -> tuple[Keys, OfKeys]:
    """The items in the order of their keys, and the place of each key's first."""
    counts = counted(keys, bound)

    def add(key: Array, state: tuple[Array, OfKeys]) -> tuple[Array, OfKeys]:
        return state[0] + entry(counts, key), with_entry(state[1], key, state[0])

    def put(order: Keys, item: Array, place: Array) -> Keys:
        return with_entry(order, place, item)

    firsts = each(bound, add, (jnp.int32(0), jnp.zeros_like(counts)))[1]
    return dealt(keys, firsts, put, jnp.zeros_like(keys)), firsts
