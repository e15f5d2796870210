"""Sums over each node's neighbours, which stay fast under `vmap`."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.common.segments import cut_into_rows, offsets_of
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.fan_in import WIDTH, Shapes, loose_shapes
from jaxmatch.engine.sizes import SizeClass, padded, rounded, rounded_degree

Levels = tuple[Int[Table, "_ _"], ...]
"""Each level lists the rows of the one before that it adds up. Every level ends in a zero row."""

Logs = Int[Array, "nodes+1 sequences"]
"""Logarithms to base 2, in units of 1 / `OCTAVE`."""
POINT = 14
OCTAVE = 1 << POINT
MAX_LOG = 2**29
LOG_ZERO = -5 * 2**28
# log2(1 + f) - f and 1 + f - 2^f are f (1 - f) times these polynomials, to within 0.0002.
LOG_GAP = 0.0803, -0.2368, 0.4381
POWER_GAP = 0.0135, 0.0655, 0.3070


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


def padded_sides(of_types: Levels, of_bins: Levels, sizes: SizeClass) -> tuple[Levels, Levels]:
    """The sums of the types and of the bins, in the shapes of a size class."""

    def side(levels: Levels, nodes: int, degree: int) -> Levels:
        close = [(rounded(level.shape[1] - 1), rounded_degree(len(level))) for level in levels]
        loose = loose_shapes(nodes, sizes.edges, degree)
        return padded_levels(levels, loose if sizes.coarse else close)

    return side(of_types, sizes.types, sizes.degree), side(of_bins, sizes.bins, sizes.bin_degree)


def neighbour_sums(
    levels: Levels, values: Float[Array, "neighbours+1 sequences"]
) -> Float[Array, "nodes+1 sequences"]:
    """The sums, added in one order whatever the number of sequences. The last rows are zero."""
    for level in levels:
        values = materialised(values)
        values = functools.reduce(operator.add, (take(values, rows) for rows in jnp.asarray(level)))
    return values


def log_sums(levels: Levels, logs: Logs) -> Logs:
    """`neighbour_sums` of numbers that span thousands of octaves, to about four digits.

    A float with a short mantissa and a long exponent is nearly its own logarithm. Moved by the
    largest exponent of its row, it is a float32, so that no edge needs an exponential.
    """
    values, spare = logs - _gap(logs, POWER_GAP), 23 - POINT
    for level in levels:
        values = materialised(values)
        terms = [take(values, rows) for rows in jnp.asarray(level)]
        base = (functools.reduce(jnp.maximum, terms) & -OCTAVE) - 127 * OCTAVE
        moved = ((jnp.maximum(term, base) - base) << spare for term in terms)
        floats = (lax.bitcast_convert_type(bits, jnp.float32) for bits in moved)
        total = lax.bitcast_convert_type(functools.reduce(operator.add, floats), jnp.int32)
        values = (total >> spare) + base
    return values + _gap(values, LOG_GAP)


def _gap(values: Logs, polynomial: tuple[float, ...]) -> Logs:
    """In integers, so that no compiler can round it another way."""
    part = values & (OCTAVE - 1)
    factor = jnp.int32(0)
    for coefficient in polynomial:
        factor = (factor * part >> POINT) + round(coefficient * OCTAVE)
    return factor * (part * (OCTAVE - part) >> POINT) >> POINT
