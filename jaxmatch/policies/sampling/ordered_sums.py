"""Sums over each node's neighbours, which stay fast under `vmap`."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import cut_into_rows, offsets_of
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.fan_in import WIDTH, Shapes
from jaxmatch.engine.sizes import padded

Levels = tuple[Int[Table, "_ _"], ...]
"""Each level lists the rows of the one before that it adds up. Every level ends in a zero row."""


def levels_of(matrix: sp.csr_array) -> Levels:
    """Tabulate the product with a 0/1 matrix."""
    zero = matrix.shape[1]
    offsets, items, levels = matrix.indptr, matrix.indices, []
    while True:
        lengths = np.diff(offsets)
        items = np.insert(items, offsets[:-1][lengths == 0], zero)
        width = int(np.clip(lengths.max(), 1, WIDTH))
        places, filled, offsets = cut_into_rows(offsets_of(np.maximum(lengths, 1)), width)
        rows = padded(np.where(filled, items[places], zero), len(places) + 1, fill=zero)
        levels.append(np.ascontiguousarray(rows.T, np.int32))
        if len(places) == len(lengths):
            return tuple(levels)
        zero, items = len(places), np.arange(len(places))


def padded_levels(levels: Levels, shapes: Shapes) -> Levels:
    """The same sums, in `shapes`. Only zeros are added, so not a bit changes."""
    result = []
    for depth, (rows, width) in enumerate(shapes):
        nodes = levels[-1].shape[1]
        level = np.asarray(levels[depth]) if depth < len(levels) else np.arange(nodes)[None]
        zero = level[0, -1]
        result.append(padded(level.astype(np.int32), width, rows + 1, fill=zero))
    return tuple(result)


def neighbour_sums(
    levels: Levels, values: Float[Array, "neighbours+1 sequences"]
) -> Float[Array, "nodes+1 sequences"]:
    """The sums, added in one order whatever the number of sequences. The last rows are zero."""
    for level in levels:
        values = materialised(values)
        values = functools.reduce(operator.add, (take(values, rows) for rows in jnp.asarray(level)))
    return values
