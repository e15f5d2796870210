"""Successive shortest paths for a transportation problem with few columns of large capacity.

This is the method of Tokuyama and Nakano for unbalanced transportation problems, with tournament
trees as its priority queues. Dijkstra's search runs on a graph of the columns alone. The arc from
one column to another costs the least weight that a unit would lose by that move. A search then
reads no row, and placing one of n units in k columns costs O(k² log n).

Each column has a dual price. The invariant is that every placed unit lies in a column that
maximises weight − price in its row, and that only full columns have a price above 0. By
complementary slackness, the flow is then optimal for the units placed so far. Each path places one
more unit, so the method ends.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.cpu.counting import added, each, shuffled
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import NONE, Scalar
from jaxmatch.engine.cpu.weighted.tournament import Trees
from jaxmatch.engine.cpu.weighted.transportation import TransportEdges

COLUMN_BITS = 7
"""A search key packs a gain of 55 bits, one bit for room, and a column's rank in this many."""
OfColumns = Int[Array, " columns"]
OfUnits = Int[Array, " units"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ColumnPaths:
    """The solver's dense tables. The last column weighs 0, never fills, and means "unmatched".

    Attributes:
        weights: The weight by row and column. A missing edge weighs -1, so no best path takes it.
        edges: The instance's edge in each cell, or -1.
        units: A bound on the supply of all rows, if that may exceed the number of steps.
    """

    weights: Amount
    edges: Int[Table, "rows columns"]
    units: int = static()

    name = "serial transport"

    @classmethod
    def of(cls, edges: TransportEdges, rows: int, columns: int, units: int) -> "ColumnPaths":
        """Build the tables. The three sizes are padded, and `columns` counts the last one too."""
        numbers = np.full((rows, columns), -1, np.int32)
        numbers[edges.rows, edges.columns] = np.arange(len(edges.rows))
        weights = np.append(edges.weights, [-1])[numbers]
        weights[:, -1] = 0
        return cls(Amount.of(weights), numbers, units)

    def scratch(self, columns: int) -> None:
        """No table is handed from one sequence to the next."""

    def solve(
        self,
        scratch: None,
        weights: Int[Array, "rows columns"],
        supplies: Int[Array, " rows"],
        room: OfColumns,
        ties: Words | None,
        steps: int,
    ) -> tuple[None, Int[Array, " steps"]]:
        """The edge of each matched unit, and then -1. `weights` are the solver's, as int64."""
        rows, count = _unit_rows(supplies, max(self.units, steps))
        ranked = jnp.arange(len(room), dtype=jnp.int32)
        if ties is not None:
            rows = take(rows, shuffled(ties, count, jnp.zeros_like(rows)))
            ranked = shuffled(ties[::-1], len(room), jnp.zeros_like(ranked))
        assigned = _placed(weights, rows, count, room, ranked)

        def list_unit(unit: Scalar, state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
            edge = entry(entry(self.edges, entry(rows, unit)), entry(assigned, unit))
            return state[0] + (edge != NONE), with_entry(state[1], state[0], edge)

        return None, each(count, list_unit, (jnp.int32(0), jnp.full(steps + 1, NONE)))[1][:-1]


def _unit_rows(supplies: Int[Array, " rows"], units: int) -> tuple[OfUnits, Scalar]:
    """The row of each unit of supply, and how many units there are."""

    def expand(row: Scalar, state: tuple[Scalar, OfUnits]) -> tuple[Scalar, OfUnits]:
        count, rows = state
        stop = count + entry(supplies, row)
        return stop, lax.fori_loop(
            count, stop, lambda unit, rows: with_entry(rows, unit, row), rows
        )

    return each(len(supplies), expand, (jnp.int32(0), jnp.zeros(units, jnp.int32)))[::-1]


def _placed(
    weights: Int[Array, "rows columns"],
    rows: OfUnits,
    count: Scalar,
    capacities: OfColumns,
    ranked: OfColumns,
) -> OfUnits:
    """The column of each of the first `count` units. Ties go to the latest column in `ranked`."""
    blank = jnp.zeros_like(ranked)
    ranks = each(
        len(ranked), lambda rank, ranks: with_entry(ranks, entry(ranked, rank), rank), blank
    )

    def losses_of(unit: Scalar, column: Scalar) -> OfColumns:
        own = entry(weights, entry(rows, unit))
        return entry(own, column) - own

    def serve(root: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        prices, room, assigned, trees = state
        gains = entry(weights, entry(rows, root))
        end, parents, prices = _search(trees, gains, prices, room, ranks, ranked)

        # Augment from the end of the path backwards. Each column takes a unit from its parent,
        # which then refills the emptied leaf (`hole`) from its own parent.
        def pick(trees: Trees, column: Scalar) -> tuple[Scalar, Scalar]:
            parent = entry(parents, column)
            leaf = trees.winner(parent, column)
            return leaf, jnp.where(parent == NONE, root, entry(trees.units, leaf))

        def move(state: tuple[Any, ...]) -> tuple[Any, ...]:
            column, hole, (leaf, unit), assigned, trees = state
            trees = trees.with_leaf(column, hole, unit, losses_of(unit, column))
            parent = entry(parents, column)
            return parent, leaf, pick(trees, parent), with_entry(assigned, unit, column), trees

        start = end, jnp.int32(NONE), pick(trees, end), assigned, trees
        *_, assigned, trees = lax.while_loop(lambda state: state[0] != NONE, move, start)

        # Units leave only full columns, so a column gets its tree when it fills.
        def insert(state: tuple[Any, ...]) -> tuple[Any, ...]:
            unit, hole, stop, trees = state
            trees = trees.with_leaf(end, hole, unit, losses_of(unit, end))
            return next_unit_in_end(unit + 1, hole + 1 < stop), hole + 1, stop, trees

        def next_unit_in_end(unit: Scalar, wanted: Array) -> Scalar:
            return lax.while_loop(
                lambda u: wanted & (entry(assigned, u) != end), lambda u: u + 1, unit
            )

        room = added(room, end, -1)
        size = jnp.where(entry(room, end) == 0, entry(capacities, end), 0)
        trees, hole = trees.with_tree(end, size)
        first = next_unit_in_end(jnp.int32(0), size > 0), hole, hole + size, trees
        trees = lax.while_loop(lambda state: state[1] < state[2], insert, first)[3]
        return prices, room, assigned, trees

    prices, trees = jnp.zeros(len(ranks), jnp.int64), Trees.empty(len(rows), len(ranks))
    return each(count, serve, (prices, capacities, jnp.zeros_like(rows), trees))[2]


def _search(
    trees: Trees,
    gains: OfColumns,
    prices: OfColumns,
    room: OfColumns,
    ranks: OfColumns,
    ranked: OfColumns,
) -> tuple[Scalar, OfColumns, OfColumns]:
    """Dijkstra's search, from a unit with these `gains`, to the first column that has room.

    It gives that column, each column's parent, and prices under which the path is tight.
    """
    low_bits = jnp.int64(room > 0) << COLUMN_BITS | ranks
    columns = jnp.arange(len(room), dtype=jnp.int32)

    def best(gains: OfColumns, settled: Array) -> Scalar:
        keys = jnp.where(settled, -1, jnp.maximum(gains - prices, -1)) << COLUMN_BITS + 1
        return entry(ranked, (keys | low_bits).max() & 2**COLUMN_BITS - 1)

    def settle(state: tuple[Any, ...]) -> tuple[Any, ...]:
        column, gain, gains, parents, settled = state
        further = gain - trees.least(column)
        parents = jnp.where(further > gains, column, parents)
        gains, settled = jnp.maximum(gains, further), settled | (columns == column)
        column = best(gains, settled)
        return column, entry(gains, column), gains, parents, settled

    settled = jnp.zeros(len(room), bool)
    first = best(gains, settled)
    start = first, entry(gains, first), gains, jnp.full(len(room), NONE), settled
    end, gain, gains, parents, _ = lax.while_loop(lambda s: entry(room, s[0]) == 0, settle, start)
    return end, parents, jnp.maximum(prices, gains - gain)
