"""Sums over each node's neighbours, which stay fast under `vmap`."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import Table, stored, take
from jaxmatch.engine.fan_in import fan_in

Levels = tuple[Int[Table, "_ _"], ...]
"""Each level lists the rows of the one before that it adds up. Every level ends in a zero row."""


def levels_of(matrix: sp.csr_array) -> Levels:
    """Tabulate the product with a 0/1 matrix."""
    zero = matrix.shape[1]
    lengths = np.diff(matrix.indptr)
    items = np.insert(matrix.indices, matrix.indptr[:-1][lengths == 0], zero)
    tree = fan_in(offsets_of(np.maximum(lengths, 1)), items)
    levels = []
    for table in (tree.leaves, *tree.joins):
        repeated = np.diff(table, axis=1, prepend=-1) == 0
        rows = np.pad(np.where(repeated, zero, table), ((0, 1), (0, 0)), constant_values=zero)
        levels.append(np.ascontiguousarray(rows.T, np.int32))
        zero = len(table)
    return tuple(levels)


def neighbour_sums(
    levels: Levels, values: Float[Array, "neighbours+1 lanes"]
) -> Float[Array, "nodes+1 lanes"]:
    """The sums, added in one order whatever the number of lanes. The last rows are zero."""
    for level in levels:
        values = stored(values)
        values = functools.reduce(operator.add, (take(values, rows) for rows in jnp.asarray(level)))
    return values
