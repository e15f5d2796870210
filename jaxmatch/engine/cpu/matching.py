"""Maximum matching of one sequence, when every bin holds one arrival."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import static, take
from jaxmatch.engine.cpu import counting
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import (
    NONE,
    STUCK,
    UNLIMITED,
    Lists,
    Marks,
    Scalar,
    Test,
    free_place,
    search,
    unsearched,
)
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, entries, padded

Owners = Int[Array, "bins+1"]
Steps = Int[Array, " steps"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialMatching:
    """The rows are the types."""

    lists: Lists
    bins: int = static()
    name = "serial matching"

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "SerialMatching":
        types, bins = core.padded_nodes(sizes)
        starts, stops = padded(core.offsets[:-1], types), padded(core.offsets[1:], types)
        neighbours = padded(core.scarcest_first(), entries(sizes.edges), fill=bins)
        return cls(Lists(starts, stops, neighbours), bins)

    @property
    def types(self) -> int:
        return len(self.lists.starts)

    def size(self, types: Steps, patience: Scalar) -> tuple[Scalar, Scalar]:
        """The size of a maximum matching, and the patience that is left."""
        owners, patience, *_ = self._solve(types, patience)
        return (owners < self.types).sum(dtype=jnp.int32), patience

    def assign(self, types: Steps) -> Steps:
        """Hand each type's bins to its earliest arrivals. The rest get the number of bins."""
        owners, _, order, firsts = self._solve(types, jnp.int32(UNLIMITED))

        def hand_out(bins: Steps, bin_: Scalar, place: Scalar) -> Steps:
            step = jnp.where(entry(owners, bin_) < self.types, entry(order, place), NONE)
            return with_entry(bins, step, bin_)

        lost = jnp.full(len(types) + 1, self.bins, jnp.int32)
        return counting.dealt(owners, firsts, hand_out, lost)[:-1]

    def _solve(self, types: Steps, patience: Scalar) -> tuple[Array, Scalar, Steps, Array]:
        """The owners, the patience, the steps by type, and where each type's steps begin."""
        order, firsts = counting.sorted_items(types, self.types + 1)
        empty = jnp.full(self.bins + 1, self.types, jnp.int32)
        owners, patience = placed(self.lists, take(types, order), firsts[-1], empty, patience)
        return owners[:-1], patience, order, firsts


def placed(
    lists: Lists, roots: Steps, count: Scalar, owners: Owners, patience: Scalar
) -> tuple[Owners, Scalar]:
    """The `owners` after as many as can be of the first `count` of `roots` have taken a bin.

    The owner of a free bin is the number of rows, and the last bin is the spare one. Roots must
    come by rising degree. It also gives the `patience` that is left, and stops if that is below 0.
    """

    def holder(owners: Owners, place: Scalar) -> Scalar:
        return entry(owners, entry(lists.neighbours, place))

    def is_full(owners: Owners) -> Test:
        return lambda place: holder(owners, place) != len(lists.starts)

    def move(owners: Owners, row: Scalar, place: Scalar) -> Owners:
        return with_entry(owners, entry(lists.neighbours, place), row)

    def serve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, patience, owners, (unread, visits), tree = state

        # Most roots have a free neighbour or are stuck, and a loop of their own is much faster.
        def take_free(state: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, _, owners, unread = state
            root = entry(roots, turn)
            place, unread = free_place(lists, is_full(owners), unread, root)
            blocked = jnp.where((place == NONE) & (entry(visits, root) != STUCK), root, NONE)
            return turn + 1, blocked, move(owners, root, place), unread

        turn, blocked, owners, unread = lax.while_loop(
            lambda state: (state[0] < count) & (state[1] == NONE),
            take_free,
            (turn, jnp.int32(NONE), owners, unread),
        )
        marks, path = search(
            lists,
            is_full(owners),
            lambda place: holder(owners, place),
            Marks(unread, visits),
            tree,
            blocked,
            turn,
        )
        return turn, path.spent(patience), path.fold(move, owners), marks, path.tree

    marks, tree = unsearched(lists.starts)
    # A row with one neighbour cannot give way, and comes too early for another to give way to it.
    marks = marks._replace(visits=jnp.where(lists.stops - lists.starts <= 1, STUCK, 0))
    start = jnp.int32(0), patience, owners, marks, tree
    end = lax.while_loop(lambda state: (state[0] < count) & (state[1] >= 0), serve, start)
    return end[2], end[1]
