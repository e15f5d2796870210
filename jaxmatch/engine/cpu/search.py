"""Breadth-first search for an augmenting path from one root, for `matching.py` and `flow.py`.

The nodes of the search are rows of adjacency lists, and a place is an index into those lists. A
search enters each row at most once. It ends at the first row with a free bin, or when no row is
left. Two invariants keep searches short:

- A full bin stays full. So over all searches, each row scans its list for free bins only once.
- If a search fails, no row that it entered can ever reach a free bin. Those rows are marked `DEAD`,
  and no later search enters them.

There is no `lax.cond` here, because XLA would copy every table on the way in.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.cpu.kernel import entry, with_entry

DEAD = np.int32(2**30)  # Above every search's number, so a dead row always counts as visited.
UNLIMITED = np.int32(2**31 - 1)  # As a limit on work, it is never counted down.
NONE = np.int32(-1)  # As an index it is clamped to the last entry, which is a spare one.
Scalar = Int[Array, ""]
OfRows = Int[Array, " rows"]
Predicate = Callable[[Scalar], Bool[Array, ""]]


class Adjacency(NamedTuple):
    """Row r's neighbours are `neighbours[starts[r]:stops[r]]`. The last place is a spare one."""

    starts: Int[Table, " rows"]
    stops: Int[Table, " rows"]
    neighbours: Int[Table, " places"]


class SearchMarks(NamedTuple):
    """What each row remembers between searches.

    Attributes:
        unread: The first place in its list whose bin may still be free.
        visits: The number of the last search that entered it, or `DEAD`.
    """

    unread: OfRows
    visits: OfRows


class SearchTree(NamedTuple):
    """The rows in the order entered, each with the place that led to it and its parent's index."""

    rows: OfRows
    places: OfRows
    parents: OfRows


class AugmentingPath(NamedTuple):
    """The path from the root to the `tree`'s entry `last`, and on to the free bin at `place`.

    Both are `NONE` if the search failed.
    """

    tree: SearchTree
    last: Scalar
    place: Scalar

    def charged(self, work_left: Scalar) -> Scalar:
        """`work_left`, less the number of rows that the search entered.

        Failed searches are not charged, since all of them together enter each row at most once.
        """
        return jnp.where(work_left == UNLIMITED, UNLIMITED, work_left - self.last - 1)

    def fold(self, visit: Callable[[Any, Scalar, Scalar], Any], carry: Any) -> Any:
        """Apply `visit(carry, row, place)` to each row and its new edge, from end to root."""

        def climb(state: tuple[Scalar, Scalar, Any]) -> tuple[Scalar, Scalar, Any]:
            row, place, parent = (entry(part, state[0]) for part in self.tree)
            return parent, place, visit(state[2], row, state[1])

        start = self.last, self.place, carry
        return lax.while_loop(lambda state: state[0] != NONE, climb, start)[2]


def initial_tables(unread: Int[Table, " rows"]) -> tuple[SearchMarks, SearchTree]:
    """The marks and the tree for the first search."""
    blank = jnp.zeros_like(unread)
    return SearchMarks(jnp.asarray(unread), blank), SearchTree(blank, blank, blank)


def search(
    lists: Adjacency,
    is_full: Predicate,
    leads_to: Callable[[Scalar], Scalar],
    marks: SearchMarks,
    tree: SearchTree,
    root: Scalar,
    number: Scalar,
) -> tuple[SearchMarks, AugmentingPath]:
    """Grow a tree from `root` until a row has a free bin. A root of `NONE` does nothing.

    Args:
        is_full: Whether the bin at a place has no room.
        leads_to: The row that the search reaches through a place whose bin is full.
        tree: A work array, whose contents are overwritten.
        number: At least 1, and higher than that of every earlier search.
    """

    # Each turn adds one row to the tree and looks for a free bin in its list. Failing that, it
    # resumes the breadth-first scan, at `place` in the list of the tree's row number `front`.
    def enter(state: tuple[Any, ...]) -> tuple[Any, ...]:
        row, _, size, (front, place, stop), (unread, visits), tree = state
        entries = zip(tree, (row, place, front), strict=True)
        tree = SearchTree(*(with_entry(part, size, new) for part, new in entries))
        visits = with_entry(visits, row, number)
        free, unread = free_place(lists, is_full, unread, row)

        def unseen(place: Scalar, stop: Scalar) -> tuple[Scalar, Scalar]:
            return skip(lambda place: entry(visits, leads_to(place)) >= number, place, stop), stop

        def next_list(cursor: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
            row = entry(tree.rows, cursor[0] + 1)
            return cursor[0] + 1, *unseen(entry(lists.starts, row), entry(lists.stops, row))

        last = jnp.where(free == NONE, size, NONE)
        front, place, stop = lax.while_loop(
            lambda cursor: (cursor[1] >= cursor[2]) & (cursor[0] < last),
            next_list,
            (front, *unseen(place + 1, stop * (free == NONE))),
        )
        row = jnp.where(place < stop, leads_to(place), NONE)
        return row, free, size + 1, (front, place, stop), SearchMarks(unread, visits), tree

    zero = jnp.int32(0)
    start = root, jnp.int32(NONE), zero, (NONE, zero, zero), marks, tree
    _, free, size, _, marks, tree = lax.while_loop(lambda state: state[0] != NONE, enter, start)

    def close(turn: Scalar, visits: OfRows) -> OfRows:
        return with_entry(visits, entry(tree.rows, turn), DEAD)

    visits = lax.fori_loop(zero, size * (free == NONE), close, marks.visits)
    path = AugmentingPath(tree, jnp.where(free == NONE, NONE, size - 1), free)
    return marks._replace(visits=visits), path


def free_place(
    lists: Adjacency, is_full: Predicate, unread: OfRows, row: Scalar
) -> tuple[Scalar, OfRows]:
    """The first place of `row` whose bin is not full, or `NONE`."""
    stop = entry(lists.stops, row)
    place = skip(is_full, entry(unread, row), stop)
    return jnp.where(place < stop, place, NONE), with_entry(unread, row, place)


def skip(passes: Predicate, place: Scalar, stop: Scalar | int) -> Scalar:
    """Advance `place` while it `passes` and is before `stop`."""
    return lax.while_loop(lambda place: (place < stop) & passes(place), lambda p: p + 1, place)
