"""Maximum matching of one sequence into bins of capacity 1, by Kuhn's algorithm.

The arrivals are added one at a time, and each searches once for an augmenting path. By Berge's
lemma, the matching is then always a maximum one of the arrivals added so far. The algorithm ends
after one search for each arrival.

Arrivals of one type share a row of the adjacency lists, and a place is an index into those lists.
`work_left` is how many more rows the searches may enter. If it falls below 0, the solver stops and
its answer is void. A trial uses that to see whether a batched solver would be faster.
"""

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
    DEAD,
    NONE,
    Adjacency,
    Predicate,
    Scalar,
    SearchMarks,
    SearchTree,
    free_place,
    initial_tables,
    search,
)
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, padded

Steps = Int[Array, " steps"]
Uses = Int[Array, "edges+1"]


class Matching(NamedTuple):
    """The row that owns each bin and, optionally, the place of that edge. The last bin is spare.

    The owner of a free bin is the number of rows.
    """

    owners: Int[Array, "bins+1"]
    places: Int[Array, "bins+1"] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialMatching:
    """The solver's tables. The rows are the types, and an empty last row for empty steps."""

    lists: Adjacency
    bins: int = static()
    name = "serial matching"

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "SerialMatching":
        types, bins = core.padded_nodes(sizes)
        offsets = padded(core.offsets, types + 2, fill=len(core.edges))
        neighbours = padded(core.scarcest_first(), sizes.cheap_edges, fill=bins)
        return cls(Adjacency(offsets[:-1], offsets[1:], neighbours), bins)

    @property
    def types(self) -> int:
        return len(self.lists.starts) - 1

    @property
    def edge_count(self) -> int:
        return len(self.lists.neighbours)

    def edges_at(self, places: Int[Array, " places"]) -> Int[Array, " places"]:
        """The edge at each of `places`."""
        return places

    def size(self, types: Steps, length: Scalar, work_left: Scalar) -> tuple[Scalar, Scalar]:
        """The size of a maximum matching of the first `length` steps, and the work left."""
        owners, work_left, *_ = self._by_degree(types, length, work_left)
        return (owners < self.types).sum(dtype=jnp.int32), work_left

    def assign(self, types: Steps, work_left: Scalar) -> tuple[Steps, Scalar]:
        """The bin of each arrival, or the number of bins if it has none, and the work left.

        Each type's bins go to its earliest arrivals.
        """
        owners, work_left, order, firsts = self._by_degree(types, len(types), work_left)

        def hand_out(bins: Steps, bin_: Scalar, place: Scalar) -> Steps:
            step = jnp.where(entry(owners, bin_) < self.types, entry(order, place), NONE)
            return with_entry(bins, step, bin_)

        lost = jnp.full(len(types) + 1, self.bins, jnp.int32)
        return counting.dealt(owners, self.bins, firsts, hand_out, lost)[:-1], work_left

    def with_uses(
        self,
        uses: Uses,
        lists: Adjacency,
        edges: Int[Array, " places"],
        types: Steps,
        length: Scalar,
        key: Words,
        work_left: Scalar,
    ) -> tuple[Uses, Scalar]:
        """Solve on reordered `lists`, and add the matched `edges` to `uses`. Also gives work left.

        The arrivals are added in their own order, which is random already, so `key` is not used.
        """
        matching = Matching(self._free, jnp.full_like(self._free, NONE))
        dead = lists.starts == lists.stops
        (_, places), work_left = augmented(lists, types, length, matching, dead, work_left)
        assert places is not None

        def count(bin_: Scalar, uses: Uses) -> Uses:
            return counting.added(uses, entry(edges, entry(places, bin_)), 1)

        # Free bins are counted on the spare edge. Clear it, since edges outside the core read it.
        uses = counting.each(self.bins, count, uses)
        return with_entry(uses, self.edge_count - 1, 0), work_left

    @property
    def _free(self) -> Int[Array, "bins+1"]:
        return jnp.full(self.bins + 1, self.types + 1, jnp.int32)

    def _by_degree(
        self, types: Steps, length: Scalar | int, work_left: Scalar
    ) -> tuple[Array, Scalar, Steps, Array]:
        """Match the arrivals by rising type number, which is by rising degree.

        It gives the owners, the work left, the steps sorted by type, and each type's start in
        those.
        """
        order, firsts = counting.sorted_items(types, length, self.types + 1)
        roots, matching = take(types, order), Matching(self._free)
        matching, work_left = augmented(
            self.lists, roots, firsts[-1], matching, leaf_rows(self.lists), work_left
        )
        return matching.owners[:-1], work_left, order, firsts


def leaf_rows(lists: Adjacency) -> Bool[Array, " rows"]:
    """The rows of degree at most 1, which can start out dead if roots come by rising degree.

    Such a row has no other bin to move to. And when it is a root, only rows like it are matched.
    """
    return jnp.asarray(lists.stops - lists.starts <= 1)


class _State(NamedTuple):
    """Between searches. `turn` is the index of the next root."""

    turn: Scalar
    work_left: Scalar
    matching: Matching
    marks: SearchMarks
    tree: SearchTree


def augmented(
    lists: Adjacency,
    roots: Steps,
    count: Scalar,
    matching: Matching,
    dead: Bool[Array, " rows"],
    work_left: Scalar,
) -> tuple[Matching, Scalar]:
    """The matching after one search from each of the first `count` `roots`, and the work left.

    No search enters a row that is `dead`. The loop stops early if `work_left` falls below 0.
    """

    def holder(matching: Matching, place: Scalar) -> Scalar:
        return entry(matching.owners, entry(lists.neighbours, place))

    def is_full(matching: Matching) -> Predicate:
        return lambda place: holder(matching, place) != len(lists.starts)

    def move(matching: Matching, row: Scalar, place: Scalar) -> Matching:
        bin_ = entry(lists.neighbours, place)
        places = None if matching.places is None else with_entry(matching.places, bin_, place)
        return Matching(with_entry(matching.owners, bin_, row), places)

    def serve(state: _State) -> _State:
        turn, work_left, matching, (unread, visits), tree = state

        # Most roots have a free neighbour or are dead. A tight loop without a search serves them.
        def take_free(state: tuple[Any, ...]) -> tuple[Any, ...]:
            turn, _, matching, unread = state
            root = entry(roots, turn)
            place, unread = free_place(lists, is_full(matching), unread, root)
            blocked = jnp.where((place == NONE) & (entry(visits, root) != DEAD), root, NONE)
            return turn + 1, blocked, move(matching, root, place), unread

        turn, blocked, matching, unread = lax.while_loop(
            lambda state: (state[0] < count) & (state[1] == NONE),
            take_free,
            (turn, jnp.int32(NONE), matching, unread),
        )
        marks, path = search(
            lists,
            is_full(matching),
            lambda place: holder(matching, place),
            SearchMarks(unread, visits),
            tree,
            blocked,
            turn,
        )
        return _State(turn, path.charged(work_left), path.fold(move, matching), marks, path.tree)

    marks, tree = initial_tables(lists.starts)
    marks = marks._replace(visits=jnp.where(dead, DEAD, 0))
    start = _State(jnp.int32(0), work_left, matching, marks, tree)
    end = lax.while_loop(lambda state: (state.turn < count) & (state.work_left >= 0), serve, start)
    return end.matching, end.work_left
