"""Maximum matching of one sequence, when every bin holds one arrival."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.cpu import counting
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.cpu.search import (
    NONE,
    STUCK,
    Lists,
    Marks,
    Scalar,
    Test,
    free_place,
    search,
    unsearched,
)
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, padded

Steps = Int[Array, " steps"]
Uses = Int[Array, "edges+1"]


class Held(NamedTuple):
    """Each bin's row, and if asked for, its place in that row's list. The last bin is spare.

    The owner of a free bin is the number of rows.
    """

    owners: Int[Array, "bins+1"]
    places: Int[Array, "bins+1"] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialMatching:
    """Kuhn's algorithm: the arrivals come one by one, and each searches for an augmenting path.

    The matching is thus always a maximum one of the arrivals so far. The rows are the types, and
    a last one without neighbours, which stands for nobody.
    """

    lists: Lists
    bins: int = static()
    name = "serial matching"

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "SerialMatching":
        types, bins = core.padded_nodes(sizes)
        offsets = padded(core.offsets, types + 2, fill=len(core.edges))
        neighbours = padded(core.scarcest_first(), sizes.cheap_edges, fill=bins)
        return cls(Lists(offsets[:-1], offsets[1:], neighbours), bins)

    @property
    def types(self) -> int:
        return len(self.lists.starts) - 1

    @property
    def edge_count(self) -> int:
        return len(self.lists.neighbours)

    def edges_at(self, places: Int[Array, " places"]) -> Int[Array, " places"]:
        """The edge at each of `places`."""
        return places

    def size(self, types: Steps, length: Scalar, patience: Scalar) -> tuple[Scalar, Scalar]:
        """The size of a maximum matching of `length` steps, and the patience that is left."""
        owners, patience, *_ = self._by_degree(types, length, patience)
        return (owners < self.types).sum(dtype=jnp.int32), patience

    def assign(self, types: Steps, patience: Scalar) -> tuple[Steps, Scalar]:
        """Hand each type's bins to its earliest arrivals. The rest get the number of bins."""
        owners, patience, order, firsts = self._by_degree(types, len(types), patience)

        def hand_out(bins: Steps, bin_: Scalar, place: Scalar) -> Steps:
            step = jnp.where(entry(owners, bin_) < self.types, entry(order, place), NONE)
            return with_entry(bins, step, bin_)

        lost = jnp.full(len(types) + 1, self.bins, jnp.int32)
        return counting.dealt(owners, self.bins, firsts, hand_out, lost)[:-1], patience

    def with_uses(
        self,
        uses: Uses,
        lists: Lists,
        edges: Int[Array, " places"],
        types: Steps,
        length: Scalar,
        key: Words,
        patience: Scalar,
    ) -> tuple[Uses, Scalar]:
        """`uses` after one more optimum, on reordered `lists`, and the patience that is left.

        The arrivals are placed in their own order, which is random already, so `key` is unread.
        """
        held = Held(self._free, jnp.full_like(self._free, NONE))
        stuck = lists.starts == lists.stops
        (_, places), patience = placed(lists, types, length, held, stuck, patience)
        assert places is not None

        def count(bin_: Scalar, uses: Uses) -> Uses:
            return counting.added(uses, entry(edges, entry(places, bin_)), 1)

        # A free bin counts for the spare edge, which must stay unused for the others' sake.
        uses = counting.each(self.bins, count, uses)
        return with_entry(uses, self.edge_count - 1, 0), patience

    @property
    def _free(self) -> Int[Array, "bins+1"]:
        return jnp.full(self.bins + 1, self.types + 1, jnp.int32)

    def _by_degree(
        self, types: Steps, length: Scalar | int, patience: Scalar
    ) -> tuple[Array, Scalar, Steps, Array]:
        """The owners, the patience, the steps by type, and where each type's steps begin."""
        order, firsts = counting.sorted_items(types, length, self.types + 1)
        roots, held = take(types, order), Held(self._free)
        held, patience = placed(self.lists, roots, firsts[-1], held, leaves(self.lists), patience)
        return held.owners[:-1], patience, order, firsts


def leaves(lists: Lists) -> Bool[Array, " rows"]:
    """The rows that need no search if the roots come by rising degree.

    A row with one neighbour cannot give way, and comes too early for another to give way to it.
    """
    return jnp.asarray(lists.stops - lists.starts <= 1)


def placed(
    lists: Lists,
    roots: Steps,
    count: Scalar,
    held: Held,
    stuck: Bool[Array, " rows"],
    patience: Scalar,
) -> tuple[Held, Scalar]:
    """What is `held` after as many as can be of the first `count` of `roots` have taken a bin.

    No search enters a row that is `stuck`. It also gives the `patience` that is left, and stops
    if that is below 0.
    """

    def holder(held: Held, place: Scalar) -> Scalar:
        return entry(held.owners, entry(lists.neighbours, place))

    def is_full(held: Held) -> Test:
        return lambda place: holder(held, place) != len(lists.starts)

    def move(held: Held, row: Scalar, place: Scalar) -> Held:
        bin_ = entry(lists.neighbours, place)
        places = None if held.places is None else with_entry(held.places, bin_, place)
        return Held(with_entry(held.owners, bin_, row), places)

    def serve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, patience, held, (unread, visits), tree = state

        # Most roots have a free neighbour or are stuck, and a loop of their own is much faster.
        def take_free(state: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, _, held, unread = state
            root = entry(roots, turn)
            place, unread = free_place(lists, is_full(held), unread, root)
            blocked = jnp.where((place == NONE) & (entry(visits, root) != STUCK), root, NONE)
            return turn + 1, blocked, move(held, root, place), unread

        turn, blocked, held, unread = lax.while_loop(
            lambda state: (state[0] < count) & (state[1] == NONE),
            take_free,
            (turn, jnp.int32(NONE), held, unread),
        )
        marks, path = search(
            lists,
            is_full(held),
            lambda place: holder(held, place),
            Marks(unread, visits),
            tree,
            blocked,
            turn,
        )
        return turn, path.spent(patience), path.fold(move, held), marks, path.tree

    marks, tree = unsearched(lists.starts)
    start = jnp.int32(0), patience, held, marks._replace(visits=jnp.where(stuck, STUCK, 0)), tree
    end = lax.while_loop(lambda state: (state[0] < count) & (state[1] >= 0), serve, start)
    return end[2], end[1]
