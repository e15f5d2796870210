"""Maximum flow of one sequence into bins with capacities, by Ford and Fulkerson's method.

The types are served one after another. A breadth-first search of the residual graph finds a path
from the type to a bin with room, and the path carries its bottleneck. The invariant is that a type
that has been served has no excess, or no augmenting path. Each search places at least one arrival
or finishes a type, so the method ends, at a maximum flow.

A place is an index into the adjacency lists. `work_left` is how many more rows the searches may
enter. If it falls below 0, the solver stops and its answer is void.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.cpu.counting import added, counted, each, shuffled
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import (
    DEAD,
    NONE,
    Adjacency,
    Scalar,
    SearchMarks,
    SearchTree,
    free_place,
    initial_tables,
    search,
    skip,
)
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, padded

UNBOUNDED = np.int32(2**30)  # The capacity of a forward arc.
Flows = Int[Array, "edges+1"]
Steps = Int[Array, " steps"]


class _State(NamedTuple):
    """Between searches. `turn` is the position of the type being served, in the order of types."""

    turn: Scalar
    work_left: Scalar
    search_number: Scalar
    excess: Int[Array, "types+1"]
    room: Int[Array, " rows"]
    flows: Flows
    marks: SearchMarks
    tree: SearchTree


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialFlow:
    """The residual graph. Its rows are the types, then the bins, then a spare one.

    Attributes:
        lists: The forward arcs, from types to bins, and then the backward arcs.
        edges: The edge at each place.
        capacities: The capacity of each row, which is 0 unless it is a bin.
        backward: The place of the first backward arc.
        edge_count: The padded number of edges.
    """

    lists: Adjacency
    edges: Int[Table, " places"]
    capacities: Int[Table, " rows"]
    backward: Int[Table, ""]
    types: int = static()
    edge_count: int = static()
    name = "serial flow"

    @classmethod
    def of(
        cls, core: Core, sizes: SizeClass, capacities: Int[np.ndarray, " instance_bins"]
    ) -> "SerialFlow":
        (types, bins), count = core.padded_nodes(sizes), sizes.cheap_edges
        heads = types + core.scarcest_first()
        by_bin, spare = np.argsort(heads, kind="stable"), types + bins
        offsets = offsets_of(np.bincount(np.r_[core.edge_types, heads], minlength=spare + 1))
        neighbours = padded(np.r_[heads, core.edge_types[by_bin]], 2 * count, fill=spare)
        return cls(
            Adjacency(offsets[:-1], offsets[1:], neighbours),
            padded(np.r_[: len(heads), by_bin], 2 * count, fill=count - 1),
            padded(np.r_[np.zeros(types, int), capacities[core.bins]], spare + 1),
            np.array(len(heads)),
            types,
            count,
        )

    def edges_at(self, places: Int[Array, " places"]) -> Int[Array, " places"]:
        """The edge at each of `places`."""
        return take(self.edges, places)

    def size(self, types: Steps, length: Scalar, work_left: Scalar) -> tuple[Scalar, Scalar]:
        """The value of a maximum flow on the first `length` steps, and the work left."""
        flows, work_left = self._solve(types, length, work_left)
        return flows.sum(dtype=jnp.int32), work_left

    def with_uses(
        self,
        uses: Flows,
        lists: Adjacency,
        edges: Int[Array, " places"],
        types: Steps,
        length: Scalar,
        key: Words,
        work_left: Scalar,
    ) -> tuple[Flows, Scalar]:
        """Solve on reordered `lists`, and add the flow to `uses`. Also gives the work left.

        The types are served in a random order. Each list is stored twice, as `ties.py` explains.
        """
        reordered = dataclasses.replace(self, lists=lists, edges=edges, backward=2 * self.backward)
        listed = (lists.starts < lists.stops)[: self.types].sum(dtype=jnp.int32)
        order = shuffled(key, listed, jnp.zeros(self.types + 1, jnp.int32))
        flows, work_left = reordered._solve(types, length, work_left, order)
        return uses + flows, work_left

    def assign(self, types: Steps, work_left: Scalar) -> tuple[Steps, Scalar]:
        """The bin of each arrival, or the number of bins if it has none, and the work left.

        Each type's flow goes to its earliest arrivals.
        """
        lists, (flows, work_left) = self.lists, self._solve(types, len(types), work_left)

        def hand_out(step: Scalar, state: tuple[Array, ...]) -> tuple[Array, ...]:
            flows, unread, bins = state
            row = jnp.where(entry(types, step) < self.types, entry(types, step), NONE)
            edge, unread = free_place(lists, lambda edge: entry(flows, edge) == 0, unread, row)
            bin_ = entry(lists.neighbours, edge) - self.types
            return added(flows, edge, -1), unread, with_entry(bins, step, bin_)

        return each(len(types), hand_out, (flows, jnp.asarray(lists.starts), types))[2], work_left

    def _solve(
        self,
        types: Steps,
        length: Scalar | int,
        work_left: Scalar,
        order: Int[Array, "types+1"] | None = None,
    ) -> tuple[Flows, Scalar]:
        """Serve the types by rising degree, or in `order`, each until it has no excess or path."""
        lists, backward = self.lists, self.backward

        def type_at(turn: Scalar) -> Scalar:
            return turn if order is None else entry(order, turn)

        def serve(state: _State) -> _State:
            turn, work_left, number, excess, room, flows, marks, tree = state
            root = type_at(turn)

            def residual(place: Scalar) -> Scalar:
                """The residual capacity: unbounded for a forward arc, and else its edge's flow."""
                is_forward = place < backward
                return jnp.where(is_forward, UNBOUNDED, entry(flows, entry(self.edges, place)))

            def leads_to(place: Scalar) -> Scalar:
                return jnp.where(residual(place) > 0, entry(lists.neighbours, place), root)

            def room_at(place: Scalar) -> Scalar:
                return entry(room, entry(lists.neighbours, place))

            open_ = jnp.where(entry(marks.visits, root) == DEAD, NONE, root)
            marks, path = search(
                lists, lambda place: room_at(place) == 0, leads_to, marks, tree, open_, number
            )
            most = jnp.minimum(entry(excess, root), room_at(path.place))
            moved = path.fold(lambda most, _, place: jnp.minimum(most, residual(place)), most)

            def move(flows: Flows, _: Scalar, place: Scalar) -> Flows:
                change = jnp.where(place < backward, moved, -moved)
                return added(flows, entry(self.edges, place), change)

            room = added(room, entry(lists.neighbours, path.place), -moved)
            # If there was no path, the type's excess can never be placed, and is dropped.
            excess = with_entry(excess, root, (entry(excess, root) - moved) * (moved > 0))
            rest = excess, room, path.fold(move, flows), marks, path.tree
            return _State(next_turn(excess, turn), path.charged(work_left), number + 1, *rest)

        def next_turn(excess: Array, turn: Scalar) -> Scalar:
            return skip(lambda turn: entry(excess, type_at(turn)) == 0, turn, self.types)

        excess = counted(types, length, self.types + 1)
        flows = jnp.zeros(self.edge_count, jnp.int32)
        # A bin's neighbours are types, so its search for a free bin starts at the end of its list.
        searched = initial_tables(jnp.where(lists.starts < backward, lists.starts, lists.stops))
        rest = jnp.int32(1), excess, jnp.asarray(self.capacities), flows, *searched
        start = _State(next_turn(excess, jnp.int32(0)), work_left, *rest)
        end = lax.while_loop(lambda s: (s.turn < self.types) & (s.work_left >= 0), serve, start)
        return end.flows, end.work_left
