"""Successive shortest paths, with Dijkstra's search on adjacency lists: the Hungarian method.

Rows are placed one after another. The invariant is that every placed unit lies on an edge of the
largest weight less price in its row, and that only full columns have a price above 0. The prices
are then a dual solution that proves the flow optimal for the supply placed so far. Each path places
at least one more unit, so the method ends.

Each row's list ends in an edge of weight 0 to a column that never fills, which stands for staying
unmatched. Lists are sorted by falling weight, so a search reads only the few edges that could beat
the best path so far, however dense the graph is.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.cpu.counting import added, each, shuffled
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import NONE, Scalar, skip
from jaxmatch.engine.cpu.weighted.dijkstra import Flow, Labels, Lists, Path, search
from jaxmatch.engine.cpu.weighted.heap import Heap
from jaxmatch.engine.cpu.weighted.transportation import HUGE, Edges
from jaxmatch.engine.sizes import padded


class Scratch(NamedTuple):
    """Tables that are written before they are read, so that one sequence hands them to the next.

    On a dense graph, clearing them would take as long as solving does.
    """

    links: Int[Array, "places+columns"]
    heap: Heap
    reached: Int[Array, " places"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SparsePaths:
    """The last column is the one that never fills.

    Attributes:
        lists: The rows' edges. The last place is spare.
        weights: The weight at each place.
        edges: The instance's edge at each place.
        order: The rows, by the falling weight of their heaviest edge. If a row's edges weigh alike,
            this is the greedy order, in which a row that finds no place closes all it has searched.
        tied_places: For each place, the first of its row with the same weight.
        tied_rows: The same for `order`.
    """

    lists: Lists
    weights: Amount
    edges: Int[Table, " places"]
    order: Int[Table, " rows"]
    tied_places: Int[Table, " places"]
    tied_rows: Int[Table, " rows"]

    name = "serial assignment"

    @classmethod
    def of(cls, edges: Edges, rows: int, columns: int, most_edges: int) -> "SparsePaths":
        """The padded numbers of `rows`, of `columns` with the last one, and of edges."""
        owners = np.r_[edges.rows, :rows]
        heads = padded(edges.columns, len(owners), fill=columns - 1)
        weights = padded(edges.weights, len(owners))
        # If all rows listed equal edges in one order, each would pass the columns of those before.
        mixed = np.random.default_rng(0).permutation(len(owners))
        levels = np.unique(-weights, return_inverse=True)[1]
        ranked = _sorted_by(owners, _sorted_by(levels, mixed))
        owners, heads, weights = owners[ranked], heads[ranked], weights[ranked]
        starts, places = offsets_of(np.bincount(owners))[:-1], most_edges + rows
        order = np.argsort(-weights[starts], kind="stable")
        return cls(
            Lists(starts, padded(owners, places), padded(heads, places, fill=columns - 1)),
            Amount.of(padded(weights, places)),
            padded(ranked, places),
            order,
            padded(_run_starts(weights), places),
            _run_starts(weights[starts[order]]),
        )

    def scratch(self, columns: int) -> Scratch:
        """The tables for the first sequence."""
        places = len(self.edges)
        blank = jnp.zeros(places, jnp.int32)
        return Scratch(jnp.full(places + columns, NONE), Heap.empty(places), blank)

    def solve(
        self,
        scratch: Scratch,
        weights: Int[Array, " places"],
        supplies: Int[Array, " rows"],
        room: Int[Array, " columns"],
        ties: Words | None,
        steps: int,
    ) -> tuple[Scratch, Int[Array, " steps"]]:
        """The edge of each matched unit, and then -1. `weights` are the solver's, as int64."""
        lists, edges, order = self.lists, self.edges, self.order
        if ties is not None:
            places = shuffled(ties, entry(lists.starts, NONE), self.tied_places)
            lists, edges = lists._replace(columns=take(lists.columns, places)), take(edges, places)
            order = take(order, shuffled(ties[::-1], len(order), self.tied_rows))
        flow, labels = heaviest_flow(lists, weights, order, supplies, room, scratch)
        return Scratch(flow.links, labels.heap, labels.reached), _listed(flow, edges, steps)


def _sorted_by(keys: Int[np.ndarray, " items"], items: Int[np.ndarray, " items"]) -> np.ndarray:
    """A stable sort by keys below 2³¹. NumPy sorts whole words several times as fast."""
    return items[np.sort(keys[items].astype(np.int64) << 32 | np.arange(len(items))) & 2**32 - 1]


def _run_starts(values: Int[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    return np.maximum.accumulate(np.arange(len(values)) * np.r_[False, values[1:] != values[:-1]])


def heaviest_flow(
    lists: Lists, weights: Array, order: Table, supplies: Array, room: Array, scratch: Scratch
) -> tuple[Flow, Labels]:
    def next_turn(supplies: Array, turn: Scalar) -> Scalar:
        return skip(lambda turn: entry(supplies, entry(order, turn)) == 0, turn, len(order))

    def serve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, supplies, flow, labels = state
        root = entry(order, turn)
        labels, path = search(lists, weights, flow, labels, root)
        flow, amount = _augmented(lists, flow, labels, path, entry(supplies, root))
        supplies = added(supplies, root, -amount)
        return next_turn(supplies, turn), supplies, flow, labels

    places = len(lists.rows)
    links = lax.dynamic_update_slice(scratch.links, jnp.full(len(room), NONE), (places,))
    flow = Flow(jnp.zeros(places, jnp.int32), links, room)
    labels = Labels.first(lists, jnp.where(room > 0, 0, HUGE), scratch.heap, scratch.reached)
    start = next_turn(supplies, jnp.int32(0)), supplies, flow, labels
    return lax.while_loop(lambda state: state[0] < len(order), serve, start)[2:]


def _augmented(
    lists: Lists, flow: Flow, labels: Labels, path: Path, supply: Scalar
) -> tuple[Flow, Scalar]:
    """`flow` after `path` has moved all that it can, and that amount."""
    end, heads = entry(lists.columns, path.taken), len(lists.rows)

    def earlier(left: Scalar) -> tuple[Scalar, Scalar]:
        column = entry(lists.columns, left)
        return entry(labels.taken, column), entry(labels.left, column)

    def narrow(state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        left, amount = state
        return earlier(left)[1], jnp.minimum(amount, entry(flow.amounts, left))

    most = jnp.minimum(supply, entry(flow.room, end))
    _, amount = lax.while_loop(lambda state: state[0] != NONE, narrow, (path.left, most))

    def add(state: tuple[Any, ...]) -> tuple[Any, ...]:
        taken, left, amounts, links = state
        amounts = added(amounts, taken, amount)
        head, new = heads + entry(lists.columns, taken), entry(amounts, taken) == amount
        links = with_entry(links, jnp.where(new, taken, heads - 1), entry(links, head))
        links = with_entry(links, jnp.where(new, head, heads - 1), taken)
        taken, before = earlier(left)
        return jnp.where(left == NONE, NONE, taken), before, amounts, links

    def subtract(state: tuple[Any, ...]) -> tuple[Any, ...]:
        left, amounts, links = state
        amounts = added(amounts, left, -amount)
        before = lax.while_loop(
            lambda place: entry(links, place) != left,
            lambda place: entry(links, place),
            heads + entry(lists.columns, left),
        )
        before = jnp.where(entry(amounts, left) == 0, before, heads - 1)
        return earlier(left)[1], amounts, with_entry(links, before, entry(links, left))

    def unfinished(state: tuple[Any, ...]) -> Array:
        return state[0] != NONE

    _, *tables = lax.while_loop(unfinished, subtract, (path.left, flow.amounts, flow.links))
    _, _, amounts, links = lax.while_loop(unfinished, add, (path.taken, path.left, *tables))
    room = added(flow.room, end, jnp.where(end == len(flow.room) - 1, 0, -amount))
    return Flow(amounts, links, room), amount


def _listed(flow: Flow, edges: Int[Table, " places"], steps: int) -> Int[Array, " steps"]:
    def list_place(state: tuple[Any, ...]) -> tuple[Any, ...]:
        place, count, found = state
        stop, edge = count + entry(flow.amounts, place), entry(edges, place)
        found = lax.fori_loop(count, stop, lambda unit, found: with_entry(found, unit, edge), found)
        return entry(flow.links, place), stop, found

    def list_column(column: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        first = entry(flow.links, len(edges) + column)
        return lax.while_loop(lambda state: state[0] != NONE, list_place, (first, *state))[1:]

    return each(len(flow.room) - 1, list_column, (jnp.int32(0), jnp.full(steps, NONE)))[1]
