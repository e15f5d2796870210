"""Gathers, scatters and sums on arrays that have one column for each sequence.

A write that should be skipped goes to a spare row, because a CPU would mispredict a branch.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.engine.arrays import IN_RANGE, Table, materialised, take

COUNTED = 32  # The rows in a block of `count_ids`.
SUMMED = 16  # The rows in a block of `running_sums`.
Columns = Shaped[Array, "rows sequences"]


def row_numbers(rows: int) -> Int[Array, "rows 1"]:
    """0, 1, 2, … as a column."""
    return jnp.arange(rows, dtype=jnp.int32)[:, None]


def read(table: Shaped[Table, "rows sequences"], row: Int[Array, "... sequences"]) -> Array:
    """`table[row, sequence]`, for rows that are in range."""
    return take(table.ravel(), _flat(row))


def count(row: Int[Array, "items sequences"], rows: int) -> Int[Array, "rows sequences"]:
    """How often each row occurs in each sequence. The row `rows` is skipped."""
    flat = jnp.zeros((rows + 1) * row.shape[-1], jnp.int32)
    return flat.at[_flat(row)].add(1, **IN_RANGE).reshape(rows + 1, -1)[:-1]


def count_ids(
    rows_of: Int[Table, " ids"], ids: Int[Array, "items sequences"], rows: int
) -> Int[Array, "rows sequences"]:
    """`count(rows_of[ids + 1], rows)`, with no time spent on the ids -1 that pad the end."""
    items, width = ids.shape
    if items % COUNTED or items == 0:
        return count(take(rows_of, ids + 1), rows)

    def add(block: Array, flat: Array) -> Array:
        some = lax.dynamic_slice_in_dim(ids, block * COUNTED, COUNTED)
        return flat.at[_flat(take(rows_of, some + 1))].add(1, **IN_RANGE)

    highest = materialised(ids.reshape(-1, COUNTED, width).max(axis=1))
    blocks = ((row_numbers(len(highest)) + 1) * (highest >= 0)).max()
    # Allocating and clearing the counters costs more than counting, so use 16 bits if they do.
    flat = jnp.zeros((rows + 1) * width, jnp.uint16 if items < 2**16 else jnp.int32)
    flat = lax.fori_loop(jnp.int32(0), blocks, add, flat)
    return flat.reshape(rows + 1, -1)[:-1].astype(jnp.int32)


def least(
    values: Shaped[Array, "items sequences"], row: Int[Array, "items sequences"], rows: int
) -> Shaped[Array, "rows sequences"]:
    """The least value sent to each row, or the largest integer. The row `rows` is skipped."""
    table = jnp.full((rows + 1, row.shape[-1]), jnp.iinfo(values.dtype).max, values.dtype)
    return lowered(table, row, values)[:-1]


def lowered(table: Columns, row: Int[Array, "... sequences"], values: Array) -> Columns:
    """A scatter-min: each `table[row, sequence]` becomes the lesser of itself and its value."""
    values = jnp.broadcast_to(values, row.shape)
    return table.ravel().at[_cells(row)].min(values.ravel(), **IN_RANGE).reshape(table.shape)


def written(table: Columns, row: Int[Array, "... sequences"], values: Array) -> Columns:
    """`table`, with each `table[row, sequence]` set. Only a spare row may be named twice."""
    values = jnp.broadcast_to(values, row.shape)
    return table.ravel().at[_cells(row)].set(values.ravel(), **IN_RANGE).reshape(table.shape)


def running_sums(values: Int[Array, "rows sequences"]) -> Int[Array, "rows sequences"]:
    """The sum of each row and those before it."""
    if len(values) % SUMMED or len(values) <= 2 * SUMMED:
        return jnp.cumsum(values, axis=0, dtype=jnp.int32)
    # A CPU does not vectorise `cumsum`, so it gets only the totals of blocks.
    blocks = materialised(values).reshape(-1, SUMMED, values.shape[1])
    totals = blocks.sum(axis=1, dtype=jnp.int32)
    sums = materialised(jnp.cumsum(totals, axis=0, dtype=jnp.int32) - totals)[:, None]
    for row in range(SUMMED):
        sums += blocks[:, row, None] * (row_numbers(SUMMED) >= row)
    return materialised(sums).reshape(values.shape)


def in_groups(solve: Callable[[Any], Any], inputs: Any, width: int, fill: int = 0) -> Any:
    """Apply `solve` to `width` sequences at a time. Sequences are on every last axis.

    A group runs until its slowest sequence is done, and a small group stays in the cache. The last
    group is padded with `fill`.
    """
    total = jax.tree.leaves(inputs)[0].shape[-1]
    if total <= width:
        return solve(inputs)
    if spare := -total % width:

        def pad(part: Array) -> Array:
            margins = [(0, 0, 0)] * (part.ndim - 1) + [(0, spare, 0)]
            return lax.pad(part, jnp.int32(fill).astype(part.dtype), margins)

        inputs = jax.tree.map(pad, inputs)

    def solve_from(first: Array) -> Any:
        return solve(jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, first, width, -1), inputs))

    def joined(groups: Array) -> Array:
        return jnp.moveaxis(groups, 0, -2).reshape(*groups.shape[1:-1], -1)[..., :total]

    return jax.tree.map(joined, lax.map(solve_from, jnp.arange(0, total, width, dtype=jnp.int32)))


def _flat(row: Int[Array, "... sequences"]) -> Int[Array, "... sequences"]:
    sequences = row.shape[-1]
    return row * sequences + jnp.arange(sequences, dtype=jnp.int32)


def _cells(row: Int[Array, "... sequences"]) -> Int[Array, " cells"]:
    """Flat indices for a scatter. XLA vectorises them only if computed before flattening."""
    return materialised(_flat(row)).ravel()
