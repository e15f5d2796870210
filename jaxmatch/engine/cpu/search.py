"""A breadth-first search for an augmenting path, from one row at a time.

Two facts keep the searches short. A full bin never gains room, so each row looks through its list
for free bins only once. And the rows of a search that fails hold all their neighbours for good, so
no later search enters them.

There is no `cond` here, because XLA would copy every table on the way in.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.cpu.kernel import entry, with_entry

STUCK = np.int32(2**30)
UNLIMITED = np.int32(2**31 - 1)  # A patience that never runs out.
NONE = np.int32(-1)  # As a place in a table, it stands for the last.
Scalar = Int[Array, ""]
OfRows = Int[Array, " rows"]
Test = Callable[[Scalar], Bool[Array, ""]]


class Lists(NamedTuple):
    """The places of each row's neighbours. The last place is spare, and holds a spare neighbour."""

    starts: Int[Table, " rows"]
    stops: Int[Table, " rows"]
    neighbours: Int[Table, " places"]


class Marks(NamedTuple):
    """Where each row may still list a free bin, and the last search that entered it, or `STUCK`."""

    unread: OfRows
    visits: OfRows


class Tree(NamedTuple):
    """The rows of one search in order, each with the place that led to it and its parent's turn."""

    rows: OfRows
    places: OfRows
    parents: OfRows


class Path(NamedTuple):
    """From the row of a `tree` at the turn `last` to a free bin at `place`. Both may be `NONE`."""

    tree: Tree
    last: Scalar
    place: Scalar

    def spent(self, patience: Scalar) -> Scalar:
        """`patience`, less the rows that were entered on the way.

        Failed searches are not counted, since all of them together enter each row once.
        """
        return jnp.where(patience == UNLIMITED, UNLIMITED, patience - self.last - 1)

    def fold(self, visit: Callable[[Any, Scalar, Scalar], Any], carry: Any) -> Any:
        """`visit(carry, row, place)` for each row, and the place that it moves to."""

        def climb(state: tuple[Scalar, Scalar, Any]) -> tuple[Scalar, Scalar, Any]:
            row, place, parent = (entry(part, state[0]) for part in self.tree)
            return parent, place, visit(state[2], row, state[1])

        start = self.last, self.place, carry
        return lax.while_loop(lambda state: state[0] != NONE, climb, start)[2]


def unsearched(unread: Int[Table, " rows"]) -> tuple[Marks, Tree]:
    """What the first search starts from."""
    blank = jnp.zeros_like(unread)
    return Marks(jnp.asarray(unread), blank), Tree(blank, blank, blank)


def search(
    lists: Lists,
    is_full: Test,
    leads_to: Callable[[Scalar], Scalar],
    marks: Marks,
    tree: Tree,
    root: Scalar,
    number: Scalar,
) -> tuple[Marks, Path]:
    """Grow a tree from `root`, which may be `NONE`, until its last row has a free bin.

    A place whose bin `is_full` `leads_to` a row that could give way. Searches have rising numbers,
    from 1.
    """

    def enter(state: tuple[Any, ...]) -> tuple[Any, ...]:
        row, _, size, (front, place, stop), (unread, visits), tree = state
        entries = zip(tree, (row, place, front), strict=True)
        tree = Tree(*(with_entry(part, size, new) for part, new in entries))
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
        return row, free, size + 1, (front, place, stop), Marks(unread, visits), tree

    zero = jnp.int32(0)
    start = root, jnp.int32(NONE), zero, (NONE, zero, zero), marks, tree
    _, free, size, _, marks, tree = lax.while_loop(lambda state: state[0] != NONE, enter, start)

    def close(turn: Scalar, visits: OfRows) -> OfRows:
        return with_entry(visits, entry(tree.rows, turn), STUCK)

    visits = lax.fori_loop(zero, size * (free == NONE), close, marks.visits)
    return marks._replace(visits=visits), Path(tree, jnp.where(free == NONE, NONE, size - 1), free)


def free_place(lists: Lists, is_full: Test, unread: OfRows, row: Scalar) -> tuple[Scalar, OfRows]:
    """The first place of `row` whose bin is not full, or `NONE`."""
    stop = entry(lists.stops, row)
    place = skip(is_full, entry(unread, row), stop)
    return jnp.where(place < stop, place, NONE), with_entry(unread, row, place)


def skip(passes: Test, place: Scalar, stop: Scalar | int) -> Scalar:
    """The first place from `place` that does not pass, or one no earlier than `stop`."""
    return lax.while_loop(lambda place: (place < stop) & passes(place), lambda p: p + 1, place)
