"""Dijkstra's algorithm for the augmenting path of the largest gain, from one row.

A path alternates between edges that gain flow (`taken`) and edges that lose it (`left`). Its gain
is the weight taken less the weight left. The columns' dual prices are the potentials: the key of a
column, its gain less its price, can only fall along a path. So columns are settled by falling key,
each once, until none can beat the best path found to a column with room.

A place is an index into the rows' concatenated edge lists, and so names an edge.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import NONE, Scalar
from jaxmatch.engine.cpu.weighted.heap import Heap

OfColumns = Int[Array, " columns"]
OfPlaces = Int[Array, " places"]


class SortedAdjacency(NamedTuple):
    """Each row's edges by falling weight: its first place, and the two ends of every place."""

    starts: Int[Table, " rows"]
    rows: Int[Table, " places"]
    columns: Int[Table, " places"]


class SparseFlow(NamedTuple):
    """The units on each edge, and the room that is left in each column.

    `links` holds a linked list for each column, of the places that carry flow into it. Entry p is
    the place after p, or `NONE`. The entry for column c, at index places + c, is its first place.
    """

    amounts: OfPlaces
    links: Int[Array, "places+columns"]
    room: OfColumns


class PathEnd(NamedTuple):
    """A path's gain, its last edge, and the edge that its last row leaves (`NONE` for the root)."""

    gain: Scalar
    taken: Scalar
    left: Scalar


class Labels(NamedTuple):
    """The columns' dual prices, and the tables that one search hands to the next.

    Attributes:
        gains: The gain of the best path to each column. It is 0 between searches.
        taken: That path's last edge.
        left: The edge that its last row leaves.
        heap: The priority queue of columns, by key.
        reached: The columns that this search has labelled, `count` in all, with repeats.
        unread: The first place of each row whose column may have room. A full column stays full, so
            this only advances.
        visits: The `number` of the last search that entered each row.
    """

    prices: OfColumns
    gains: OfColumns
    taken: OfColumns
    left: OfColumns
    heap: Heap
    reached: OfPlaces
    count: Scalar  # type: ignore[assignment]
    unread: Int[Array, " rows"]
    visits: Int[Array, " rows"]
    number: Scalar

    @classmethod
    def first(
        cls, lists: SortedAdjacency, prices: OfColumns, heap: Heap, reached: OfPlaces
    ) -> "Labels":
        zero = jnp.int32(0)
        blank = jnp.zeros(len(prices), jnp.int32)
        paths = jnp.zeros_like(prices), blank, blank
        queue = heap, reached, zero
        starts = jnp.asarray(lists.starts)
        return cls(prices, *paths, *queue, starts, jnp.zeros_like(starts), zero + 1)


class _Cursor(NamedTuple):
    """The settled `column` being scanned, and the current place in its list of flow edges."""

    column: Scalar
    place: Scalar


def search(
    lists: SortedAdjacency, weights: OfPlaces, flow: SparseFlow, labels: Labels, root: Scalar
) -> tuple[Labels, PathEnd]:
    """Find the best path from `root`, and raise the prices so that its edges are tight."""

    def enter(state: tuple[Any, ...]) -> tuple[Any, ...]:
        row, gain, cursor, best, labels = state
        free = lax.while_loop(
            lambda place: entry(flow.room, entry(lists.columns, place)) == 0,
            lambda place: place + 1,
            entry(labels.unread, row),
        )
        labels = labels._replace(
            unread=with_entry(labels.unread, row, free),
            visits=with_entry(labels.visits, row, labels.number),
        )
        path = PathEnd(gain + entry(weights, free), free, cursor.place)
        best = jax.tree.map(partial(jnp.where, path.gain > best.gain), path, best)
        start = PathEnd(gain, entry(lists.starts, row), cursor.place)
        labels = _relaxed(lists, weights, labels, start, best.gain)
        (column, place), labels = _next_row(lists, flow, labels, cursor, best.gain)
        row = jnp.where(place == NONE, NONE, entry(lists.rows, place))
        gain = entry(labels.gains, column) - entry(weights, place)
        return row, gain, _Cursor(column, place), best, labels

    none = jnp.int32(NONE)
    start = root, jnp.int64(0), _Cursor(none, none), PathEnd(jnp.int64(-1), none, none), labels
    *_, best, labels = lax.while_loop(lambda state: state[0] != NONE, enter, start)
    return _repriced(labels, best.gain), best


def _relaxed(
    lists: SortedAdjacency, weights: OfPlaces, labels: Labels, start: PathEnd, best: Scalar
) -> Labels:
    """Relax one row's edges from the place `start.taken`, while they could beat `best`."""

    def promising(place: Scalar) -> Array:
        return start.gain + entry(weights, place) > best

    def next_better(gains: OfColumns, place: Scalar) -> Scalar:
        def no_better(place: Scalar) -> Array:
            column = entry(lists.columns, place)
            bar = jnp.maximum(entry(gains, column), best + entry(labels.prices, column))
            return promising(place) & (start.gain + entry(weights, place) <= bar)

        return lax.while_loop(no_better, lambda place: place + 1, place)

    def label(state: tuple[Scalar, Labels]) -> tuple[Scalar, Labels]:
        place, labels = state
        column, gain = entry(lists.columns, place), start.gain + entry(weights, place)
        labels = labels._replace(
            gains=with_entry(labels.gains, column, gain),
            taken=with_entry(labels.taken, column, place),
            left=with_entry(labels.left, column, start.left),
            heap=labels.heap.pushed(gain - entry(labels.prices, column), column),
            reached=with_entry(labels.reached, labels.count, column),
            count=labels.count + 1,
        )
        return next_better(labels.gains, place + 1), labels

    first = next_better(labels.gains, start.taken), labels
    return lax.while_loop(lambda state: promising(state[0]), label, first)[1]


def _next_row(
    lists: SortedAdjacency, flow: SparseFlow, labels: Labels, cursor: _Cursor, best: Scalar
) -> tuple[_Cursor, Labels]:
    """Advance to the next flow edge from an unvisited row, settling columns as needed.

    The cursor's place is `NONE` once no path can beat the gain `best`.
    """

    def key_of(column: Scalar) -> Scalar:
        return entry(labels.gains, column) - entry(labels.prices, column)

    def unvisited(place: Scalar) -> Scalar:
        def visited(place: Scalar) -> Array:
            row = entry(lists.rows, place)
            return (place != NONE) & (entry(labels.visits, row) == labels.number)

        return lax.while_loop(visited, lambda place: entry(flow.links, place), place)

    def settle(state: tuple[Any, ...]) -> tuple[Any, ...]:
        _, (key, column), heap = state
        # Skip a stale heap entry: its column was pushed again, and settled under the larger key.
        first = jnp.where(key == key_of(column), entry(flow.links, len(lists.rows) + column), NONE)
        heap = heap.popped()
        return _Cursor(column, unvisited(first)), heap.top(), heap

    continues = (cursor.place != NONE) & (key_of(cursor.column) > best)
    place = unvisited(jnp.where(continues, entry(flow.links, cursor.place), NONE))
    cursor, _, heap = lax.while_loop(
        lambda state: (state[0].place == NONE) & (state[1][0] > best),
        settle,
        (cursor._replace(place=place), labels.heap.top(), labels.heap),
    )
    return cursor, labels._replace(heap=heap)


def _repriced(labels: Labels, best: Scalar) -> Labels:
    """The dual update, price = max(price, gain − best). It also clears the labels."""

    def reprice(turn: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        gain, prices, gains = state
        column = entry(labels.reached, turn)
        prices = with_entry(prices, column, jnp.maximum(entry(prices, column), gain - best))
        gains = with_entry(gains, column, 0)
        return entry(gains, entry(labels.reached, turn + 1)), prices, gains

    zero = jnp.int32(0)
    start = entry(labels.gains, entry(labels.reached, 0)), labels.prices, labels.gains
    _, prices, gains = lax.fori_loop(zero, labels.count, reprice, start)
    heap, number = labels.heap._replace(size=zero), labels.number + 1
    return labels._replace(prices=prices, gains=gains, heap=heap, count=zero, number=number)
