"""Arrays with one column for each sequence.

Skipped writes go to a spare row, because a CPU mispredicts the branch that would drop them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.engine.arrays import IN_RANGE, Table, take

COUNTED = 32


def row_numbers(rows: int) -> Int[Array, "rows 1"]:
    """0, 1, 2, … as a column."""
    return jnp.arange(rows, dtype=jnp.int32)[:, None]


def read(table: Shaped[Array, "rows sequences"], row: Int[Array, "... sequences"]) -> Array:
    """`table[row, sequence]`, for rows that are in range."""
    return take(table.ravel(), _flat(row))


def count(row: Int[Array, "items sequences"], rows: int) -> Int[Array, "rows sequences"]:
    """How often each row occurs in each sequence. The row `rows` is skipped."""
    flat = jnp.zeros((rows + 1) * row.shape[-1], jnp.int32)
    return flat.at[_flat(row)].add(1, **IN_RANGE).reshape(rows + 1, -1)[:-1]


def count_ids(
    rows_of: Int[Table, " ids"], ids: Int[Array, "items sequences"], rows: int
) -> Int[Array, "rows sequences"]:
    """`count(rows_of[ids], rows)`, with no time spent on the ids 0 that pad the end."""
    items, width = ids.shape
    if items % COUNTED or items == 0:
        return count(take(rows_of, ids), rows)

    def add(block: Array, flat: Array) -> Array:
        some = lax.dynamic_slice_in_dim(ids, block * COUNTED, COUNTED)
        return flat.at[_flat(take(rows_of, some))].add(1, **IN_RANGE)

    blocks = (row_numbers(items) // COUNTED + 1) * (ids > 0)
    flat = lax.fori_loop(jnp.int32(0), blocks.max(), add, jnp.zeros((rows + 1) * width, jnp.int32))
    return flat.reshape(rows + 1, -1)[:-1]


def least(
    values: Shaped[Array, "items sequences"], row: Int[Array, "items sequences"], rows: int
) -> Shaped[Array, "rows sequences"]:
    """The least value sent to each row, or the largest integer. The row `rows` is skipped."""
    flat = jnp.full((rows + 1) * row.shape[-1], jnp.iinfo(values.dtype).max, values.dtype)
    return flat.at[_flat(row)].min(values, **IN_RANGE).reshape(rows + 1, -1)[:-1]


def in_groups(solve: Callable[[Any], Any], inputs: Any, width: int) -> Any:
    """Apply `solve` to `width` sequences at a time. Sequences are on every last axis.

    A group runs until its slowest sequence is done, and a small group stays in the cache. The last
    group is padded with zeros.
    """
    total = jax.tree.leaves(inputs)[0].shape[-1]
    if total <= width:
        return solve(inputs)
    if spare := -total % width:
        inputs = jax.tree.map(lambda a: jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, spare)]), inputs)

    def solve_from(first: Array) -> Any:
        return solve(jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, first, width, -1), inputs))

    def joined(groups: Array) -> Array:
        return jnp.moveaxis(groups, 0, -2).reshape(*groups.shape[1:-1], -1)[..., :total]

    return jax.tree.map(joined, lax.map(solve_from, jnp.arange(0, total, width, dtype=jnp.int32)))


def _flat(row: Int[Array, "... sequences"]) -> Int[Array, "... sequences"]:
    sequences = row.shape[-1]
    return row * sequences + jnp.arange(sequences, dtype=jnp.int32)
