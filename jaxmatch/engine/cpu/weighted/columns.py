"""Successive shortest paths on the graph of the columns, for a few large ones.

This is the method of Tokuyama and Nakano for unbalanced transportation problems, with tournament
trees as its priority queues. The arc from one column to another costs the least weight that a unit
would lose by that move. A search then reads no row, and a unit costs O(k² log n) in k columns.

The invariant is that every placed unit lies in a column of the largest weight less price in its
row, and that only full columns have a price above 0. The prices are then a dual solution that
proves the flow optimal for the units placed so far. Each path places one more, so the method ends.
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
from jaxmatch.engine.cpu.weighted.transportation import Edges

COLUMN_BITS = 7  # A key holds a gain of 55 bits, whether the column has room, and its rank.
OfColumns = Int[Array, " columns"]
OfUnits = Int[Array, " units"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ColumnPaths:
    """The last column weighs 0 and never fills: it stands for staying unmatched.

    Attributes:
        weights: A missing edge weighs -1, so that no best path takes it.
        edges: The instance's edge in each cell, or -1.
        units: A bound on the supply of all rows, if that may exceed the number of steps.
    """

    weights: Amount
    edges: Int[Table, "rows columns"]
    units: int = static()

    name = "serial transport"

    @classmethod
    def of(cls, edges: Edges, rows: int, columns: int, units: int) -> "ColumnPaths":
        """The padded numbers of `rows`, of `columns` with the last one, and of `units`."""
        numbers = np.full((rows, columns), -1, np.int32)
        numbers[edges.rows, edges.columns] = np.arange(len(edges.rows))
        weights = np.append(edges.weights, -1)[numbers]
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
        homes = _placed(weights, rows, count, room, ranked)

        def list_unit(unit: Scalar, state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
            edge = entry(entry(self.edges, entry(rows, unit)), entry(homes, unit))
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
    """The column of each of the first `count` units. Of equal columns, the last `ranked` wins."""
    blank = jnp.zeros_like(ranked)
    ranks = each(
        len(ranked), lambda rank, ranks: with_entry(ranks, entry(ranked, rank), rank), blank
    )

    def losses_of(unit: Scalar, column: Scalar) -> OfColumns:
        own = entry(weights, entry(rows, unit))
        return entry(own, column) - own

    def serve(root: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        prices, room, homes, trees = state
        gains = entry(weights, entry(rows, root))
        end, parents, prices = _search(trees, gains, prices, room, ranks, ranked)

        # From the end of the path, each column takes a unit into the leaf that it has just emptied.
        def pick(trees: Trees, column: Scalar) -> tuple[Scalar, Scalar]:
            parent = entry(parents, column)
            leaf = trees.winner(parent, column)
            return leaf, jnp.where(parent == NONE, root, entry(trees.units, leaf))

        def move(state: tuple[Any, ...]) -> tuple[Any, ...]:
            column, hole, (leaf, unit), homes, trees = state
            trees = trees.seated(column, hole, unit, losses_of(unit, column))
            parent = entry(parents, column)
            return parent, leaf, pick(trees, parent), with_entry(homes, unit, column), trees

        start = end, jnp.int32(NONE), pick(trees, end), homes, trees
        *_, homes, trees = lax.while_loop(lambda state: state[0] != NONE, move, start)

        # Units leave only full columns, so a column gets its tree when it fills.
        def seat(state: tuple[Any, ...]) -> tuple[Any, ...]:
            unit, hole, stop, trees = state
            trees = trees.seated(end, hole, unit, losses_of(unit, end))
            return next_at_home(unit + 1, hole + 1 < stop), hole + 1, stop, trees

        def next_at_home(unit: Scalar, wanted: Array) -> Scalar:
            return lax.while_loop(
                lambda u: wanted & (entry(homes, u) != end), lambda u: u + 1, unit
            )

        room = added(room, end, -1)
        size = jnp.where(entry(room, end) == 0, entry(capacities, end), 0)
        trees, hole = trees.planted(end, size)
        first = next_at_home(jnp.int32(0), size > 0), hole, hole + size, trees
        trees = lax.while_loop(lambda state: state[1] < state[2], seat, first)[3]
        return prices, room, homes, trees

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
