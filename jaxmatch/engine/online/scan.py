"""Visiting the neighbours of a whole batch of arrivals.

Under `vmap`, every arrival would pay for the largest degree. Here the neighbour lists are cut into
short chunks, which the batch works through as one queue, so that work follows the mean degree.
Each sequence's result still depends on its own arrival alone. On a CPU a batch may also be a
single sequence (`serial`), which walks along its list in a plain loop.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Real

from jaxmatch.engine.arrays import materialised
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.choice import CHUNK
from jaxmatch.engine.cpu.walks import STRIDE, Visit, walk, walk_where
from jaxmatch.engine.online.chunks import Chunks, PerSequence, Score, Test
from jaxmatch.engine.online.neighbourhoods import Neighbourhoods
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.ordinals import LAST, from_ordinal, ordinal
from jaxmatch.engine.online.queue import Carry, RangeVisit, fold_ranges
from jaxmatch.models.capacities.rule import Rule

NO_BIN = 2**31 - 1  # Above every bin's number, so that a minimum passes over it.
KEPT = 32  # The neighbours that `repeated_fold` reads once. XLA vectorises no shorter row.


class ArrivalBatch(NamedTuple):
    """One arrival in each sequence, and what each sequence's bins hold.

    A function given to `Arrival.scan` may rely on `time`, `bits`, `fold`, `free`, `gains`,
    `cheapest_free`, `best_gain` and `free_at`. The other members belong to the engine.
    """

    neighbours: Neighbourhoods
    time: Float[Array, " sequences"]
    bits: Words
    occupancy: Occupancy

    @property
    def block(self) -> int:
        """How many chunks to visit at a time."""
        return max(len(self.time), 8)

    @property
    def rule(self) -> Rule:
        """How the bins behave."""
        return self.neighbours.graph.rule

    @property
    def serial(self) -> bool:
        """Whether this is one sequence alone, which may write to only one place at a time."""
        return self.neighbours.graph.serial

    def fold(
        self,
        visit: Callable[[Carry, Chunks], Carry],
        carry: Carry,
        active: Bool[Array, " sequences"] | bool = True,
        done: Callable[[Carry], Bool[Array, " sequences"]] | None = None,
        writes: bool = False,
    ) -> Carry:
        """Apply `carry = visit(carry, chunks)` over all neighbours of the `active` arrivals.

        Full and free neighbours are both visited, in the order of their lists.
        Once a sequence is `done`, some or all of its further neighbours are skipped. A `visit`
        that scatters to the neighbours must say that it `writes`.
        """
        lists, block = self.neighbours, self.block
        start, stop = self._span(active)

        if self.serial:
            width = 1 if writes or done else STRIDE // 2 if lists.mostly_short else STRIDE
            return walk(self._at_places(visit), carry, start, stop, width, done)

        def queued(carry: Carry, owners: Array, places: Array, inside: Array) -> Carry:
            owners = owners[:, None]
            return visit(
                carry, Chunks(owners, lists.bins_at(owners, places), places, inside, False)
            )

        if lists.mostly_short or done is not None:
            bins = lists.first_bins()
            places = start[:, None] + jnp.arange(bins.shape[1], dtype=jnp.int32)
            owners = jnp.arange(len(start), dtype=jnp.int32)[:, None]
            inside = places < stop[:, None]
            carry = visit(carry, Chunks(owners, bins, jnp.where(inside, places, 0), inside, True))
            if lists.all_short:
                return carry
            start, block = jnp.minimum(start + bins.shape[1], stop), max(block // 4, 8)
        if done is None:
            return fold_ranges(queued, carry, start, stop, block, CHUNK)

        # A search that may end early reads four times as far in each round.
        def widen(state: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
            start, reach, carry = state
            end = jnp.where(done(carry), start, jnp.minimum(start + reach, stop))
            return end, 4 * reach, fold_ranges(queued, carry, start, end, block, CHUNK)

        def unfinished(state: tuple[Array, Array, Carry]) -> Array:
            return ((state[0] < stop) & ~done(state[2])).any()

        return lax.while_loop(unfinished, widen, (start, jnp.int32(4 * CHUNK), carry))[2]

    def repeated_fold(self, read: Score) -> Callable[..., Any]:
        """A `fold` to call several times. Its `visit` gets `read(chunks)` as a third argument.

        A sequence that plays alone reads its first neighbours once, and visits them as vectors.
        """

        def fold(
            batch: ArrivalBatch, visit: Callable[..., Carry], carry: Carry, active: Any = True
        ) -> Carry:
            return batch.fold(lambda so_far, some: visit(so_far, some, read(some)), carry, active)

        lists: Any = self.neighbours
        if not self.serial or lists.mostly_short:
            return functools.partial(fold, self)
        places = lists.start[:, None] + jnp.arange(KEPT, dtype=jnp.int32)
        first = self._chunks_at(places, places < lists.stop[:, None])
        kept = read(first)
        rest = self._replace(neighbours=lists._replace(span=(lists.start + KEPT, lists.stop)))

        def fold_kept(visit: Callable[..., Carry], carry: Carry, active: Any = True) -> Carry:
            carry = visit(carry, first._replace(real=first.real & active), kept)
            return fold(rest, visit, carry, active)

        return fold_kept

    def fold_ranges(
        self,
        visit: RangeVisit[Carry],
        carry: Carry,
        starts: Int[Array, " ranges"],
        stops: Int[Array, " ranges"],
        block: int,
        writes: bool = False,
    ) -> Carry:
        """Visit ranges of a policy's own table, as in `queue.py`. A serial batch has one range."""
        if not self.serial:
            return fold_ranges(visit, carry, starts, stops, block, CHUNK)

        def of_the_range(carry: Carry, places: Array, inside: Array) -> Carry:
            return visit(carry, jnp.zeros(1, jnp.int32), places, inside)

        return walk(of_the_range, carry, starts, stops, 1 if writes else STRIDE)

    def free(self, chunks: Chunks) -> Bool[Array, "block chunk"]:
        """Which of `chunks` are neighbours with room."""
        return self.rule.is_free(self.occupancy, chunks)

    def gains(
        self, chunks: Chunks
    ) -> tuple[Float[Array, "block chunk"], Bool[Array, "block chunk"]]:
        """What each of `chunks` would add to the value, and whether it would take the arrival."""
        return self.rule.gains(self.occupancy, chunks)

    def fold_free(
        self,
        visit: Callable[[Carry, Chunks], Carry],
        carry: Carry,
        done: Callable[[Carry], Bool[Array, " sequences"]] | None = None,
        among: Test | None = None,
        active: Bool[Array, " sequences"] | bool = True,
    ) -> Carry:
        """`fold`, in which only the free neighbours are real.

        If a visit is costly, `among` says which free neighbours need it. A serial batch then skips
        the others before it visits any.
        """

        def wanted(chunks: Chunks) -> Array:
            return self.free(chunks) if among is None else self.free(chunks) & among(chunks)

        def visit_wanted(carry: Carry, chunks: Chunks) -> Carry:
            return visit(carry, chunks._replace(real=wanted(chunks)))

        def wanted_at(places: Array) -> Array:
            return wanted(self._chunks_at(places, jnp.bool_(True)))

        if self.serial and among is not None:
            return walk_where(wanted_at, self._at_places(visit), carry, *self._span(active))
        return self.fold(visit_wanted, carry, active, done)

    def _span(self, active: Bool[Array, " sequences"] | bool) -> tuple[PerSequence, PerSequence]:
        start, stop = self.neighbours.start, self.neighbours.stop
        return start, stop if active is True else jnp.where(active, stop, start)

    def _chunks_at(self, places: Int[Array, "1 chunk"], inside: Bool[Array, "..."]) -> Chunks:
        owners = jnp.zeros((1, 1), jnp.int32)
        return Chunks(owners, self.neighbours.bins_at(owners, places), places, inside, True)

    def _at_places(self, visit: Callable[[Carry, Chunks], Carry]) -> Visit[Carry]:
        return lambda carry, places, inside: visit(carry, self._chunks_at(places, inside))

    def lowest_free(self) -> Int[Array, " sequences"]:
        """The free neighbour with the lowest number, or -1."""

        def visit(best: Array, chunks: Chunks) -> Array:
            return chunks.least(best, jnp.where(chunks.real, chunks.bins, NO_BIN).min(axis=1))

        found = (lambda best: best < NO_BIN) if self.neighbours.ascending else None
        return _or_none(self.fold_free(visit, self._no_bins, found))

    def cheapest_free(
        self,
        cost: Score,
        among: Test | None = None,
        active: Bool[Array, " sequences"] | bool = True,
    ) -> tuple[Int[Array, " sequences"], Float[Array, " sequences"]]:
        """The free neighbour of least cost, or -1, and that cost.

        Ties go to the lowest number, and NaN counts as infinite.
        """

        fold = functools.partial(self.fold_free, among=among, active=active)
        return self._least(lambda chunks: (cost(chunks), chunks.real), fold)

    def cheapest_usable(
        self, cost: Score
    ) -> tuple[Int[Array, " sequences"], Float[Array, " sequences"]]:
        """`cheapest_free` among all neighbours that had room before the first arrival."""
        empty = self.neighbours.graph.empty
        return self._least(
            lambda chunks: (cost(chunks), chunks.real & empty.is_free(chunks.bins)), self.fold
        )

    def best_gain(
        self, score: Callable[[Chunks, Float[Array, "block chunk"]], Real[Array, "block chunk"]]
    ) -> tuple[Int[Array, " sequences"], Float[Array, " sequences"]]:
        """Of the neighbours that would take the arrival, that of largest `score(chunks, gains)`.

        It gives the bin or -1, and the score. Ties go to the lowest number.
        """

        def cost(chunks: Chunks) -> tuple[Array, Array]:
            gains, takes = self.gains(chunks)
            return -score(chunks._replace(real=takes), gains), takes

        chosen, least = self._least(cost, self.fold)
        return chosen, -least

    def _least(
        self,
        cost: Callable[[Chunks], tuple[Array, Array]],
        fold: Callable[..., tuple[Array, Array]],
    ) -> tuple[Array, Array]:
        """The neighbour of least cost among those that `cost` allows, and that cost."""

        def visit(best: tuple[Array, Array], chunks: Chunks) -> tuple[Array, Array]:
            costs, allowed = cost(chunks)
            keys = costs.astype(jnp.float32)
            if self.serial:  # In a single loop, comparing floats would compile to a branch.
                keys = jnp.maximum(ordinal(keys), jnp.where(allowed, -LAST, np.int32(NO_BIN)))
                allowed = jnp.bool_(True)
            else:
                keys = jnp.where(allowed & ~jnp.isnan(keys), keys, jnp.inf)
            keys = keys if chunks.aligned else materialised(keys)
            least = chunks.least(best[1], keys.min(axis=1))
            found = jnp.where(allowed & (keys == chunks.of(least)), chunks.bins, NO_BIN)
            kept = jnp.where(least == best[1], best[0], NO_BIN)
            return chunks.least(kept, found.min(axis=1)), least

        worst = jnp.full(len(self.time), LAST if self.serial else np.float32(np.inf))
        chosen, least = fold(visit, (self._no_bins, worst))
        return _or_none(chosen), from_ordinal(least) if self.serial else least

    def count_free(self) -> Int[Array, " sequences"]:
        """The number of free neighbours."""

        def visit(count: Array, chunks: Chunks) -> Array:
            return chunks.total(count, chunks.real.sum(axis=1, dtype=jnp.int32))

        return self.fold_free(visit, jnp.zeros_like(self._no_bins))

    def free_at(self, point: Int[Array, " sequences"], length: Score) -> Int[Array, " sequences"]:
        """Give each free neighbour an interval of integer `length`, in order and starting at 0.

        The result is the neighbour whose interval holds `point`, or -1 if it lies past them all.
        """

        def visit(carry: tuple[Array, Array], chunks: Chunks) -> tuple[Array, Array]:
            chosen, point = carry
            pieces = jnp.where(chunks.real, length(chunks), 0)
            ends = jnp.cumsum(pieces, axis=1, dtype=jnp.int32)
            here = chunks.of(point) - chunks.before(ends[:, -1])[:, None]
            owner = jnp.where((ends - pieces <= here) & (here < ends), chunks.bins, NO_BIN)
            return chunks.least(chosen, owner.min(axis=1)), chunks.total(point, -ends[:, -1])

        return _or_none(self.fold_free(visit, (self._no_bins, point), lambda c: c[0] < NO_BIN)[0])

    @property
    def _no_bins(self) -> Int[Array, " sequences"]:
        return jnp.full(len(self.time), NO_BIN, jnp.int32)


def _or_none(bins: Int[Array, " sequences"]) -> Int[Array, " sequences"]:
    return jnp.where(bins < NO_BIN, bins, -1)
