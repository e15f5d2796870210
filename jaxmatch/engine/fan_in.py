"""Reducing over each node's neighbours, for many sequences at once."""

from typing import NamedTuple

import numpy as np
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.common.segments import Offsets, cut_into_rows, offsets_of, owners_of
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.sizes import padded, power_of_two, rounded

WIDTH = 8
Shapes = list[tuple[int, int]]
"""The rows and the width of each level of a tree. The last level has a row for each node."""


class FanIn(NamedTuple):
    """Neighbour lists cut into short rows, and the trees that join each node's rows.

    Padding every list to the largest degree would cost tenfold on a skewed graph. A short row
    repeats its last item, which no minimum or union notices.
    """

    leaves: Int[Table, "rows width"]
    nodes: Int[Table, " rows"]
    joins: tuple[Int[Table, "_ _"], ...]


def loose_shapes(nodes: int, edges: int, degree: int) -> Shapes:
    """Shapes that hold any lists within these bounds."""
    shapes = []
    while degree > WIDTH:
        degree = -(-degree // WIDTH)
        edges = min(nodes * degree, nodes + edges // WIDTH)
        shapes.append((edges, WIDTH))
    return [*shapes, (nodes, degree)]


def close_shapes(nodes: int, offsets: Offsets) -> Shapes:
    """Shapes that hold these lists, and `nodes` in all, with little to spare."""
    lengths = _lengths(offsets, nodes)
    shapes: Shapes = []
    # Among lists of random lengths, chance decides whether one passes WIDTH. Allow for it always.
    chancy = lengths.max() > max(WIDTH - 2, 2 * lengths.mean())
    while lengths.max() > WIDTH or (chancy and not shapes):
        lengths = -(-lengths // WIDTH)
        shapes.append((rounded(max(lengths.sum(), nodes + 1)), WIDTH))
    return [*shapes, (nodes, power_of_two(lengths.max(), 2) if shapes else int(lengths.max()))]


def fan_in(
    offsets: Offsets, neighbours: Int[np.ndarray, " edges"], shapes: Shapes, filler: int = 0
) -> FanIn:
    """Tabulate CSR lists. An empty list, and each node of the padding, holds `filler` alone."""
    empty = np.append(
        np.flatnonzero(np.diff(offsets) == 0), [-1] * (shapes[-1][0] + 1 - len(offsets))
    )
    items = np.insert(neighbours, offsets[empty.astype(int)], filler)
    offsets, levels = offsets_of(_lengths(offsets, shapes[-1][0])), []
    for rows, width in shapes:
        places, _, offsets = cut_into_rows(offsets, width)
        levels.append((padded(items[places].astype(np.int32), rows), offsets))
        items = np.arange(offsets[-1])
    (leaves, first), *joins = levels
    nodes = padded(owners_of(first).astype(np.int32), len(leaves))
    return FanIn(leaves, nodes, tuple(table for table, _ in joins))


def join(graph: FanIn, rows: Shaped[Array, "rows sequences"]) -> Shaped[Array, "nodes sequences"]:
    """The least of each node's rows."""
    for table in graph.joins:
        rows = take(materialised(rows), table).min(axis=1)
    return materialised(rows)


def minimum(
    graph: FanIn, values: Shaped[Array, "neighbours sequences"]
) -> Shaped[Array, "nodes sequences"]:
    """The least of `values` over each node's neighbours."""
    return join(graph, take(materialised(values), graph.leaves).min(axis=1))


def rows_at(
    values: Shaped[Array, "nodes sequences"], nodes: Int[Table, " rows"]
) -> Shaped[Array, "rows 1 sequences"]:
    """`values[nodes]` in the shape that XLA gathers natively, which fuses with what follows."""
    axes = lax.GatherDimensionNumbers((1, 2), (), (0,))
    return lax.gather(values, nodes[:, None], axes, (1, values.shape[1]), mode="promise_in_bounds")


def _lengths(offsets: Offsets, nodes: int) -> Int[np.ndarray, " nodes"]:
    return np.maximum(padded(np.diff(offsets), nodes), 1)
