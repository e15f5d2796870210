"""Arrays with one column, or lane, for each sequence.

Skipped writes go to a spare row, because a CPU mispredicts the branch that would drop them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.engine.arrays import IN_RANGE, take


def row_numbers(rows: int) -> Int[Array, "rows 1"]:
    """0, 1, 2, … as a column."""
    return jnp.arange(rows, dtype=jnp.int32)[:, None]


def read(table: Shaped[Array, "rows lanes"], row: Int[Array, "... lanes"]) -> Array:
    """`table[row, lane]`, for rows that are in range."""
    return take(table.ravel(), _flat(row))


def count(row: Int[Array, "items lanes"], rows: int) -> Int[Array, "rows lanes"]:
    """How often each row occurs in each lane. The row `rows` is skipped."""
    flat = jnp.zeros((rows + 1) * row.shape[-1], jnp.int32)
    return flat.at[_flat(row)].add(1, **IN_RANGE).reshape(rows + 1, -1)[:-1]


def least(
    values: Shaped[Array, "items lanes"], row: Int[Array, "items lanes"], rows: int
) -> Shaped[Array, "rows lanes"]:
    """The least value sent to each row, or the largest integer. The row `rows` is skipped."""
    flat = jnp.full((rows + 1) * row.shape[-1], jnp.iinfo(values.dtype).max, values.dtype)
    return flat.at[_flat(row)].min(values, **IN_RANGE).reshape(rows + 1, -1)[:-1]


def in_groups(solve: Callable[[Any], Any], inputs: Any, lanes: int) -> Any:
    """Apply `solve` to `lanes` sequences at a time. Sequences are on every last axis.

    A group runs until its slowest lane is done, and a small group stays in the cache.
    """
    total = jax.tree.leaves(inputs)[0].shape[-1]
    if total <= lanes or total % lanes:
        return solve(inputs)

    def solve_from(first: Array) -> Any:
        return solve(jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, first, lanes, -1), inputs))

    groups = lax.map(solve_from, jnp.arange(0, total, lanes, dtype=jnp.int32))
    return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), groups)


def _flat(row: Int[Array, "... lanes"]) -> Int[Array, "... lanes"]:
    lanes = row.shape[-1]
    return row * lanes + jnp.arange(lanes, dtype=jnp.int32)
