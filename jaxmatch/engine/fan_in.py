"""Reduction trees: a minimum or a sum over each node's neighbours, for many sequences at once.

Padding every adjacency list to the largest degree would cost tenfold on a skewed graph. So lists
are cut into rows of at most `WIDTH` cells. Each row is reduced, and the results are cut into rows
again, until one row is left for each node.
"""

from typing import NamedTuple

import numpy as np
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.common.segments import Offsets, cut_into_rows, offsets_of, owners_of
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.sizes import SizeClass, padded, power_of_two, rounded

WIDTH = 8
Shapes = list[tuple[int, int]]
"""The rows and the width of each level of a tree. The last level has a row for each node."""


class FanIn(NamedTuple):
    """A reduction tree for minima. A short row repeats its last item, which changes no minimum.

    Attributes:
        leaves: The neighbour in each cell of the first level.
        nodes: The node to which each row of `leaves` belongs.
        joins: The further levels, whose cells name rows of the level before.
    """

    leaves: Int[Table, "rows width"]
    nodes: Int[Table, " rows"]
    joins: tuple[Int[Table, "_ _"], ...]


def shapes_for(sizes: SizeClass, offsets: Offsets, nodes: int, edges: int, degree: int) -> Shapes:
    """Shapes for these lists. A coarse size class takes them from the three bounds alone."""
    return loose_shapes(nodes, edges, degree) if sizes.coarse else close_shapes(nodes, offsets)


def loose_shapes(nodes: int, edges: int, degree: int) -> Shapes:
    """Shapes that hold any lists within these bounds."""
    shapes = []
    while degree > WIDTH:
        degree = -(-degree // WIDTH)
        edges = min(nodes * degree, nodes + edges // WIDTH)
        shapes.append((edges, WIDTH))
    return [*shapes, (nodes, degree)]


def close_shapes(nodes: int, offsets: Offsets) -> Shapes:
    """Shapes that fit these very lists, padded to `nodes` of them, with little to spare."""
    lengths = _lengths(offsets, nodes)
    shapes: Shapes = []
    # If the lengths vary, chance decides whether one exceeds WIDTH. Always allow a second level
    # then, so that random graphs of one family share a program.
    varied = lengths.max() > max(WIDTH - 2, 2 * lengths.mean())
    while lengths.max() > WIDTH or (varied and not shapes):
        lengths = -(-lengths // WIDTH)
        shapes.append((rounded(max(lengths.sum(), nodes + 1)), WIDTH))
    return [*shapes, (nodes, power_of_two(lengths.max(), 2) if shapes else int(lengths.max()))]


def fan_in(
    offsets: Offsets, neighbours: Int[np.ndarray, " edges"], shapes: Shapes, filler: int = 0
) -> FanIn:
    """The tree of CSR lists. An empty list, like each node of the padding, holds only `filler`."""
    empty = np.append(
        np.flatnonzero(np.diff(offsets) == 0), [-1] * (shapes[-1][0] + 1 - len(offsets))
    )
    items = np.insert(neighbours, offsets[empty.astype(int)], filler)
    offsets = offsets_of(_lengths(offsets, shapes[-1][0]))
    leaves, *joins = tree_levels(offsets, items, shapes)
    rows_of_nodes = offsets_of(-(-np.diff(offsets) // shapes[0][1]))
    nodes = padded(owners_of(rows_of_nodes).astype(np.int32), len(leaves))
    return FanIn(leaves, nodes, tuple(joins))


def tree_levels(
    offsets: Offsets, items: Int[np.ndarray, " items"], shapes: Shapes, hole: int | None = None
) -> list[Int[np.ndarray, "_ _"]]:
    """The table of each level. The first lists `items`, and each other the rows of the one before.

    Unused cells hold `hole`, which a sum must mask. Without one, a short row repeats its last item.
    """
    levels = []
    for rows, width in shapes:
        places, filled, offsets = cut_into_rows(offsets, width)
        cells = items[places].astype(np.int32)
        if hole is None:
            levels.append(padded(cells, rows))
        else:
            levels.append(padded(np.where(filled, cells, hole), rows, fill=hole))
        items = np.arange(offsets[-1])
    return levels


def join(tree: FanIn, rows: Shaped[Array, "rows sequences"]) -> Shaped[Array, "nodes sequences"]:
    """Each node's minimum, from the minimum of each row of `leaves`."""
    for table in tree.joins:
        rows = take(materialised(rows), table).min(axis=1)
    return materialised(rows)


def minimum(
    tree: FanIn, values: Shaped[Array, "neighbours sequences"]
) -> Shaped[Array, "nodes sequences"]:
    """The least of `values` over each node's neighbours."""
    return join(tree, take(materialised(values), tree.leaves).min(axis=1))


def rows_at(
    values: Shaped[Array, "nodes sequences"], nodes: Int[Table, " rows"]
) -> Shaped[Array, "rows 1 sequences"]:
    """`values[nodes]` in the shape that XLA gathers natively, which fuses with what follows."""
    axes = lax.GatherDimensionNumbers((1, 2), (), (0,))
    return lax.gather(values, nodes[:, None], axes, (1, values.shape[1]), mode="promise_in_bounds")


def _lengths(offsets: Offsets, nodes: int) -> Int[np.ndarray, " nodes"]:
    return np.maximum(padded(np.diff(offsets), nodes), 1)
