"""Adding and multiplying floats into a table, in the same order on every device.

A CPU applies a scatter's updates one after another. A GPU applies them with atomic operations in
no fixed order, so a row that is updated twice would be rounded differently from run to run.
"""

import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.choice import scatters_in_order

Totals = Float[Array, "rows *row"]
Indices = Int[Table, "..."]
TERMS_PER_TURN = 8


def ordered_add(
    totals: Totals, indices: Indices, values: Float[Array, "..."], indices_are_sorted: bool = False
) -> Totals:
    """`totals.at[indices].add(values)`, with the terms of each row added from first to last.

    The indices must be in range. On an accelerator the work is their number times the most
    repeats of any one, so padding should not pile up on one row.
    """
    if scatters_in_order():
        return totals.at[indices].add(values, indices_are_sorted=indices_are_sorted, **IN_RANGE)
    return _folded(operator.add, totals, indices, values, indices_are_sorted)


def ordered_multiply(totals: Totals, indices: Indices, values: Float[Array, "..."]) -> Totals:
    """`ordered_add` for products."""
    if scatters_in_order():
        return totals.at[indices].multiply(values, **IN_RANGE)
    return _folded(operator.mul, totals, indices, values, False)


def _folded(
    combine: Callable[[Array, Array], Array],
    totals: Totals,
    indices: Indices,
    values: Float[Array, "..."],
    is_sorted: bool,
) -> Totals:
    """Sort the updates into runs of equal indices, fold each run, and write each row once."""
    row, count = totals.shape[1:], indices.size
    if not count:
        return totals
    values = jnp.broadcast_to(values, indices.shape + row).reshape(count, *row)
    rows, places = jnp.ravel(indices), jnp.arange(count, dtype=jnp.int32)
    order = places
    if not is_sorted:
        rows, order = lax.sort((rows, places), num_keys=1, is_stable=True)
    is_first = (places == 0) | (rows != jnp.roll(rows, 1))
    starts = lax.cummax(jnp.where(is_first, places, 0))

    def fold(turn: Array, results: Array) -> Array:
        for term in range(TERMS_PER_TURN):
            ahead = places + turn * TERMS_PER_TURN + term
            safe = jnp.minimum(ahead, count - 1)
            in_run = (ahead == safe) & (take(starts, safe) == places)
            combined = combine(results, take(values, take(order, safe)))
            results = jnp.where(in_run.reshape(-1, *[1] * len(row)), combined, results)
        return results

    turns = largest_in_batch((places - starts).max() // TERMS_PER_TURN + 1)
    results = lax.fori_loop(jnp.int32(0), turns, fold, take(totals, rows))
    targets = jnp.where(is_first, rows, len(totals) + places)
    return totals.at[targets].set(results, mode="drop", unique_indices=True)
