"""The least value among each node's neighbours, for many lanes at once."""

from typing import NamedTuple

import numpy as np
from jax import Array, lax
from jaxtyping import Int, Shaped

from jaxmatch.common.segments import Offsets, offsets_of, owners_of
from jaxmatch.engine.arrays import Table, stored, take

WIDTH = 8


class FanIn(NamedTuple):
    """Neighbour lists cut into short rows, and the trees that join each node's rows.

    Padding every list to the largest degree would cost tenfold on a skewed graph.
    """

    leaves: Int[Table, "rows width"]
    nodes: Int[Table, " rows"]
    joins: tuple[Int[Table, "_ _"], ...]


def fan_in(offsets: Offsets, neighbours: Int[np.ndarray, " edges"]) -> FanIn:
    """Tabulate CSR lists, none of them empty."""
    leaves, offsets = _rows(offsets, neighbours)
    nodes, joins = owners_of(offsets), []
    while offsets[-1] >= len(offsets):
        join, offsets = _rows(offsets, np.arange(offsets[-1]))
        joins.append(join)
    return FanIn(leaves, nodes.astype(np.int32), tuple(joins))


def join(graph: FanIn, rows: Shaped[Array, "rows lanes"]) -> Shaped[Array, "nodes lanes"]:
    """The least of each node's rows."""
    for table in graph.joins:
        rows = take(stored(rows), table).min(axis=1)
    return stored(rows)


def minimum(
    graph: FanIn, values: Shaped[Array, "neighbours lanes"]
) -> Shaped[Array, "nodes lanes"]:
    """The least of `values` over each node's neighbours."""
    return join(graph, take(stored(values), graph.leaves).min(axis=1))


def rows_at(
    values: Shaped[Array, "nodes lanes"], nodes: Int[Table, " rows"]
) -> Shaped[Array, "rows 1 lanes"]:
    """`values[nodes]` in the shape that XLA gathers natively, which fuses with what follows."""
    axes = lax.GatherDimensionNumbers((1, 2), (), (0,))
    return lax.gather(values, nodes[:, None], axes, (1, values.shape[1]), mode="promise_in_bounds")


def _rows(offsets: Offsets, items: Int[np.ndarray, " items"]) -> tuple[np.ndarray, Offsets]:
    lengths = np.diff(offsets)
    width = min(WIDTH, lengths.max())
    row_offsets = offsets_of(-(-lengths // width))
    owners = owners_of(row_offsets)
    starts = offsets[owners] + (np.arange(len(owners)) - row_offsets[owners]) * width
    # A short row repeats its last item, which no minimum notices.
    places = np.minimum(starts[:, None] + np.arange(width), offsets[owners + 1, None] - 1)
    return items[places].astype(np.int32), row_offsets
