"""Maximum flow of one sequence. A path moves as many arrivals as it has room for."""

import dataclasses
from typing import Any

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
    NONE,
    STUCK,
    Lists,
    Scalar,
    free_place,
    search,
    skip,
    unsearched,
)
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, padded

Flows = Int[Array, "edges+1"]
Steps = Int[Array, " steps"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialFlow:
    """The rows are the types, then the bins, then a spare one.

    Attributes:
        lists: The types' edges, and then the same edges as the bins see them.
        edges: The edge at each place.
        capacities: Those of the rows. Only a bin has any.
        backward: The first place of the bins' lists.
        edge_count: The padded number of edges.
    """

    lists: Lists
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
            Lists(offsets[:-1], offsets[1:], neighbours),
            padded(np.r_[: len(heads), by_bin], 2 * count, fill=count - 1),
            padded(np.r_[np.zeros(types, int), capacities[core.bins]], spare + 1),
            np.array(len(heads)),
            types,
            count,
        )

    def edges_at(self, places: Int[Array, " places"]) -> Int[Array, " places"]:
        """The edge at each of `places`."""
        return take(self.edges, places)

    def size(self, types: Steps, length: Scalar, patience: Scalar) -> tuple[Scalar, Scalar]:
        """The value of a maximum flow on `length` steps, and the patience that is left."""
        flows, patience = self._solve(types, length, patience)
        return flows.sum(dtype=jnp.int32), patience

    def with_uses(
        self,
        uses: Flows,
        lists: Lists,
        edges: Int[Array, " places"],
        types: Steps,
        length: Scalar,
        key: Words,
        patience: Scalar,
    ) -> tuple[Flows, Scalar]:
        """`uses` after one more optimum, on reordered `lists`, and the patience that is left."""
        reordered = dataclasses.replace(self, lists=lists, edges=edges, backward=2 * self.backward)
        listed = (lists.starts < lists.stops)[: self.types].sum(dtype=jnp.int32)
        order = shuffled(key, listed, jnp.zeros(self.types + 1, jnp.int32))
        flows, patience = reordered._solve(types, length, patience, order)
        return uses + flows, patience

    def assign(self, types: Steps, patience: Scalar) -> tuple[Steps, Scalar]:
        """Hand each type's flow to its earliest arrivals. The rest get the number of bins."""
        lists, (flows, patience) = self.lists, self._solve(types, len(types), patience)

        def hand_out(step: Scalar, state: tuple[Array, ...]) -> tuple[Array, ...]:
            flows, unread, bins = state
            row = jnp.where(entry(types, step) < self.types, entry(types, step), NONE)
            edge, unread = free_place(lists, lambda edge: entry(flows, edge) == 0, unread, row)
            bin_ = entry(lists.neighbours, edge) - self.types
            return added(flows, edge, -1), unread, with_entry(bins, step, bin_)

        return each(len(types), hand_out, (flows, jnp.asarray(lists.starts), types))[2], patience

    def _solve(
        self,
        types: Steps,
        length: Scalar | int,
        patience: Scalar,
        order: Int[Array, "types+1"] | None = None,
    ) -> tuple[Flows, Scalar]:
        """Serve the types by rising degree, or in `order`, each until it is placed or stuck."""
        lists, backward = self.lists, self.backward

        def type_at(turn: Scalar) -> Scalar:
            return turn if order is None else entry(order, turn)

        def serve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, patience, number, waiting, room, flows, marks, tree = state
            root = type_at(turn)

            def movable(place: Scalar) -> Scalar:
                return jnp.where(place < backward, STUCK, entry(flows, entry(self.edges, place)))

            def leads_to(place: Scalar) -> Scalar:
                return jnp.where(movable(place) > 0, entry(lists.neighbours, place), root)

            def room_at(place: Scalar) -> Scalar:
                return entry(room, entry(lists.neighbours, place))

            open_ = jnp.where(entry(marks.visits, root) == STUCK, NONE, root)
            marks, path = search(
                lists, lambda place: room_at(place) == 0, leads_to, marks, tree, open_, number
            )
            most = jnp.minimum(entry(waiting, root), room_at(path.place))
            moved = path.fold(lambda most, _, place: jnp.minimum(most, movable(place)), most)

            def move(flows: Flows, _: Scalar, place: Scalar) -> Flows:
                change = jnp.where(place < backward, moved, -moved)
                return added(flows, entry(self.edges, place), change)

            room = added(room, entry(lists.neighbours, path.place), -moved)
            waiting = with_entry(waiting, root, (entry(waiting, root) - moved) * (moved > 0))
            rest = waiting, room, path.fold(move, flows), marks, path.tree
            return next_turn(waiting, turn), path.spent(patience), number + 1, *rest

        def next_turn(waiting: Array, turn: Scalar) -> Scalar:
            return skip(lambda turn: entry(waiting, type_at(turn)) == 0, turn, self.types)

        waiting = counted(types, length, self.types + 1)
        flows = jnp.zeros(self.edge_count, jnp.int32)
        # A bin lists no bins, so it has nothing to read.
        searched = unsearched(jnp.where(lists.starts < backward, lists.starts, lists.stops))
        rest = jnp.int32(1), waiting, jnp.asarray(self.capacities), flows, *searched
        start = next_turn(waiting, jnp.int32(0)), patience, *rest
        end = lax.while_loop(lambda state: (state[0] < self.types) & (state[1] >= 0), serve, start)
        return end[5], end[1]
