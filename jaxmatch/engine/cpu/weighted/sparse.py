"""Successive shortest paths, with Dijkstra's search on adjacency lists: the Hungarian method.

Rows ship their units of supply to columns, one row after another. Each column has a dual price. The
invariant is that every placed unit lies on an edge that maximises weight − price in its row, and
that only full columns have a price above 0. By complementary slackness, the flow is then optimal
for the supply placed so far. Each path places at least one more unit, so the method ends.

The rows' lists are concatenated, and a place is an index into them. Each list ends in an edge of
weight 0 to a column that never fills, which stands for staying unmatched. Lists are sorted by
falling weight, so a search reads only the few edges that could beat the best path so far.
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
from jaxmatch.engine.cpu.weighted.dijkstra import (
    Labels,
    PathEnd,
    SortedAdjacency,
    SparseFlow,
    search,
)
from jaxmatch.engine.cpu.weighted.heap import Heap
from jaxmatch.engine.cpu.weighted.transportation import HUGE, TransportEdges
from jaxmatch.engine.sizes import padded


class Scratch(NamedTuple):
    """Work arrays that one sequence hands to the next without clearing them.

    Each entry is written before it is read. On a dense graph, clearing would cost as much as
    solving.
    """

    links: Int[Array, "places+columns"]
    heap: Heap
    reached: Int[Array, " places"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SparsePaths:
    """The solver's tables. The last column is the one that never fills.

    Attributes:
        lists: The rows' edges. The last place is spare.
        weights: The weight at each place.
        edges: The instance's edge at each place.
        order: The rows, by the falling weight of their heaviest edge. If each row's edges weigh
            alike, this is the order of the greedy algorithm for vertex weights.
        tied_places: For each place, the first of its row with the same weight. Random tie-breaking
            shuffles these runs.
        tied_rows: The same for `order`.
    """

    lists: SortedAdjacency
    weights: Amount
    edges: Int[Table, " places"]
    order: Int[Table, " rows"]
    tied_places: Int[Table, " places"]
    tied_rows: Int[Table, " rows"]

    name = "serial assignment"

    @classmethod
    def of(cls, edges: TransportEdges, rows: int, columns: int, most_edges: int) -> "SparsePaths":
        """Build the tables. The three sizes are padded, and `columns` counts the last one too."""
        owners = np.r_[edges.rows, :rows]
        heads = padded(edges.columns, len(owners), fill=columns - 1)
        weights = padded(edges.weights, len(owners))
        # Shuffle equal weights. In one shared order, each row would have to skip all the columns
        # that the rows before it had filled.
        mixed = np.random.default_rng(0).permutation(len(owners))
        levels = np.unique(-weights, return_inverse=True)[1]
        ranked = _sorted_by(owners, _sorted_by(levels, mixed))
        owners, heads, weights = owners[ranked], heads[ranked], weights[ranked]
        starts, places = offsets_of(np.bincount(owners))[:-1], most_edges + rows
        order = np.argsort(-weights[starts], kind="stable")
        ends = padded(owners, places), padded(heads, places, fill=columns - 1)
        return cls(
            SortedAdjacency(starts, *ends),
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
    """For each item, the index at which its run of equal values starts."""
    return np.maximum.accumulate(np.arange(len(values)) * np.r_[False, values[1:] != values[:-1]])


def heaviest_flow(
    lists: SortedAdjacency,
    weights: Array,
    order: Table,
    supplies: Array,
    room: Array,
    scratch: Scratch,
) -> tuple[SparseFlow, Labels]:
    """An optimal flow and the final search tables. Rows ship their `supplies` in `order`."""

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
    flow = SparseFlow(jnp.zeros(places, jnp.int32), links, room)
    labels = Labels.first(lists, jnp.where(room > 0, 0, HUGE), scratch.heap, scratch.reached)
    start = next_turn(supplies, jnp.int32(0)), supplies, flow, labels
    return lax.while_loop(lambda state: state[0] < len(order), serve, start)[2:]


def _augmented(
    lists: SortedAdjacency, flow: SparseFlow, labels: Labels, path: PathEnd, supply: Scalar
) -> tuple[SparseFlow, Scalar]:
    """`flow` after augmenting `path` by its bottleneck, and that amount."""
    end, heads = entry(lists.columns, path.taken), len(lists.rows)

    def earlier(left: Scalar) -> tuple[Scalar, Scalar]:
        column = entry(lists.columns, left)
        return entry(labels.taken, column), entry(labels.left, column)

    def bottleneck(state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        left, amount = state
        return earlier(left)[1], jnp.minimum(amount, entry(flow.amounts, left))

    most = jnp.minimum(supply, entry(flow.room, end))
    _, amount = lax.while_loop(lambda state: state[0] != NONE, bottleneck, (path.left, most))

    # To skip an update of `links` without a branch, write to the spare place, `heads - 1`.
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
    return SparseFlow(amounts, links, room), amount


def _listed(flow: SparseFlow, edges: Int[Table, " places"], steps: int) -> Int[Array, " steps"]:
    """The instance's edge for each matched unit, column by column, padded with -1 to `steps`."""

    def list_place(state: tuple[Any, ...]) -> tuple[Any, ...]:
        place, count, found = state
        stop, edge = count + entry(flow.amounts, place), entry(edges, place)
        found = lax.fori_loop(count, stop, lambda unit, found: with_entry(found, unit, edge), found)
        return entry(flow.links, place), stop, found

    def list_column(column: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        first = entry(flow.links, len(edges) + column)
        return lax.while_loop(lambda state: state[0] != NONE, list_place, (first, *state))[1:]

    return each(len(flow.room) - 1, list_column, (jnp.int32(0), jnp.full(steps, NONE)))[1]
