"""Dijkstra's search for the augmenting path of the largest gain, from one row.

A path's gain is the weight of the edges that it takes, less that of the edges that it leaves. The
gain on reaching a column, less that column's price, only falls along a path. So columns are settled
by that key, largest first, until none can beat the best path that ends in a column with room.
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


class Lists(NamedTuple):
    """The first place of each row's edges, and the row and the column of the edge at each place."""

    starts: Int[Table, " rows"]
    rows: Int[Table, " places"]
    columns: Int[Table, " places"]


class Flow(NamedTuple):
    """The units on each edge, and the room that is left in each column.

    `links` chains the places that carry units into each column. The heads follow the last place.
    """

    amounts: OfPlaces
    links: Int[Array, "places+columns"]
    room: OfColumns


class Path(NamedTuple):
    """A path's gain, its last edge, and the edge that its last row leaves. A root leaves `NONE`."""

    gain: Scalar
    taken: Scalar
    left: Scalar


class Labels(NamedTuple):
    """The columns' prices, and the tables that one search hands to the next.

    Attributes:
        gains: The gain of the best path to each column. It is 0 between searches.
        taken: That path's last edge.
        left: The edge that its last row leaves.
        reached: The columns that this search has labelled, `count` in all, with repeats.
        unread: The first place of each row whose column may have room. A full one never regains it.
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
    def first(cls, lists: Lists, prices: OfColumns, heap: Heap, reached: OfPlaces) -> "Labels":
        zero = jnp.int32(0)
        blank = jnp.zeros(len(prices), jnp.int32)
        paths = jnp.zeros_like(prices), blank, blank
        queue = heap, reached, zero
        starts = jnp.asarray(lists.starts)
        return cls(prices, *paths, *queue, starts, jnp.zeros_like(starts), zero + 1)


class _Cursor(NamedTuple):
    """A place in the chain of the settled `column`, whose row would make way there."""

    column: Scalar
    place: Scalar


def search(
    lists: Lists, weights: OfPlaces, flow: Flow, labels: Labels, root: Scalar
) -> tuple[Labels, Path]:
    """The best path from `root`, and labels with the prices under which its edges are tight."""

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
        path = Path(gain + entry(weights, free), free, cursor.place)
        best = jax.tree.map(partial(jnp.where, path.gain > best.gain), path, best)
        start = Path(gain, entry(lists.starts, row), cursor.place)
        labels = _relaxed(lists, weights, labels, start, best.gain)
        (column, place), labels = _next_row(lists, flow, labels, cursor, best.gain)
        row = jnp.where(place == NONE, NONE, entry(lists.rows, place))
        gain = entry(labels.gains, column) - entry(weights, place)
        return row, gain, _Cursor(column, place), best, labels

    none = jnp.int32(NONE)
    start = root, jnp.int64(0), _Cursor(none, none), Path(jnp.int64(-1), none, none), labels
    *_, best, labels = lax.while_loop(lambda state: state[0] != NONE, enter, start)
    return _repriced(labels, best.gain), best


def _relaxed(lists: Lists, weights: OfPlaces, labels: Labels, start: Path, best: Scalar) -> Labels:
    """Label the columns of one row, from the place `start.taken`, that could beat `best`."""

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
    lists: Lists, flow: Flow, labels: Labels, cursor: _Cursor, best: Scalar
) -> tuple[_Cursor, Labels]:
    """The next place whose row is new to this search. It is `NONE` if no path can beat `best`."""

    def key_of(column: Scalar) -> Scalar:
        return entry(labels.gains, column) - entry(labels.prices, column)

    def unvisited(place: Scalar) -> Scalar:
        def visited(place: Scalar) -> Array:
            row = entry(lists.rows, place)
            return (place != NONE) & (entry(labels.visits, row) == labels.number)

        return lax.while_loop(visited, lambda place: entry(flow.links, place), place)

    def settle(state: tuple[Any, ...]) -> tuple[Any, ...]:
        _, (key, column), heap = state
        # A column that was labelled again has been settled under its larger key.
        first = jnp.where(key == key_of(column), entry(flow.links, len(lists.rows) + column), NONE)
        heap = heap.popped()
        return _Cursor(column, unvisited(first)), heap.top(), heap

    goes_on = (cursor.place != NONE) & (key_of(cursor.column) > best)
    place = unvisited(jnp.where(goes_on, entry(flow.links, cursor.place), NONE))
    cursor, _, heap = lax.while_loop(
        lambda state: (state[0].place == NONE) & (state[1][0] > best),
        settle,
        (cursor._replace(place=place), labels.heap.top(), labels.heap),
    )
    return cursor, labels._replace(heap=heap)


def _repriced(labels: Labels, best: Scalar) -> Labels:
    """Raise each price until the path to its column gains no more than `best`, and start afresh."""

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
