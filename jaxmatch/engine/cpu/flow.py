"""Maximum flow of one sequence. A path moves as many arrivals as it has room for."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import Table, static
from jaxmatch.engine.cpu.counting import added, counted, each
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import (
    NONE,
    STUCK,
    UNLIMITED,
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
    """

    lists: Lists
    edges: Int[Table, " places"]
    capacities: Int[Table, " rows"]
    types: int = static()
    name = "serial flow"

    @classmethod
    def of(
        cls, core: Core, sizes: SizeClass, capacities: Int[np.ndarray, " instance_bins"]
    ) -> "SerialFlow":
        (types, bins), count = core.padded_nodes(sizes), sizes.edges
        heads = types + core.scarcest_first()
        by_bin, spare = np.argsort(heads, kind="stable"), types + bins
        offsets = offsets_of(np.bincount(np.r_[core.edge_types, heads], minlength=spare + 1))
        neighbours = padded(np.r_[heads, core.edge_types[by_bin]], 2 * count, fill=spare)
        return cls(
            Lists(offsets[:-1], offsets[1:], neighbours),
            padded(np.r_[: len(heads), by_bin], 2 * count, fill=count - 1),
            padded(np.r_[np.zeros(types, int), capacities[core.bins]], spare + 1),
            types,
        )

    def size(self, types: Steps, patience: Scalar) -> tuple[Scalar, Scalar]:
        """The value of a maximum flow, and the patience that is left."""
        flows, patience = self._solve(types, patience)
        return flows.sum(dtype=jnp.int32), patience

    def assign(self, types: Steps) -> Steps:
        """Hand each type's flow to its earliest arrivals. The rest get the number of bins."""
        lists, (flows, _) = self.lists, self._solve(types, jnp.int32(UNLIMITED))

        def hand_out(step: Scalar, state: tuple[Array, ...]) -> tuple[Array, ...]:
            flows, unread, bins = state
            row = jnp.where(entry(types, step) < self.types, entry(types, step), NONE)
            edge, unread = free_place(lists, lambda edge: entry(flows, edge) == 0, unread, row)
            bin_ = entry(lists.neighbours, edge) - self.types
            return added(flows, edge, -1), unread, with_entry(bins, step, bin_)

        return each(len(types), hand_out, (flows, jnp.asarray(lists.starts), types))[2]

    def _solve(self, types: Steps, patience: Scalar) -> tuple[Flows, Scalar]:
        lists = self.lists
        backward = lists.starts[self.types]

        def serve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            root, patience, number, waiting, room, flows, marks, tree = state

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
            return next_root(waiting, root), path.spent(patience), number + 1, *rest

        def next_root(waiting: Array, root: Scalar) -> Scalar:
            return skip(lambda type_: entry(waiting, type_) == 0, root, self.types)

        waiting = counted(types, self.types + 1)
        flows = jnp.zeros(len(self.edges) // 2, jnp.int32)
        # A bin lists no bins, so it has nothing to read.
        searched = unsearched(jnp.where(lists.starts < backward, lists.starts, lists.stops))
        rest = jnp.int32(1), waiting, jnp.asarray(self.capacities), flows, *searched
        start = next_root(waiting, jnp.int32(0)), patience, *rest
        end = lax.while_loop(lambda state: (state[0] < self.types) & (state[1] >= 0), serve, start)
        return end[5], end[1]
