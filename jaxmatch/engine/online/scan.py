"""The scan over an arrival's neighbours.

It sees the arrivals of a whole batch, so that work follows their mean degree and not the largest.
Each sequence still depends on its own arrival alone: the batch only shares a queue of chunks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Real, Shaped

from jaxmatch.engine.arrays import IN_RANGE, materialised, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.online.graphs import CHUNK
from jaxmatch.engine.online.masks import has_bit
from jaxmatch.engine.online.neighbourhoods import Neighbourhoods
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.queue import Carry, fold_ranges

NOBODY = 2**31 - 1
PerRow = Shaped[Array, " block"]
PerSequence = Shaped[Array, " sequences"]


class Chunks(NamedTuple):
    """Each row holds some neighbours of one sequence's arrival. `real` is false on padding.

    If `aligned`, row i belongs to sequence i. Otherwise a sequence's rows are adjacent.
    """

    sequences: Int[Array, "block 1"]
    bins: Int[Array, "block chunk"]
    edges: Int[Array, "block chunk"]
    real: Bool[Array, "block chunk"]
    aligned: bool

    def of(self, values: PerSequence) -> Shaped[Array, "block 1"]:
        """The value of each row's own sequence."""
        return values[:, None] if self.aligned or len(values) == 1 else take(values, self.sequences)

    def own(
        self, table: Shaped[Array, "sequences items"], items: Int[Array, "block chunk"]
    ) -> Shaped[Array, "block chunk"]:
        """`items` of each row's own sequence's table. A single table serves them all."""
        rows = self.sequences * table.shape[1] if len(table) > 1 else 0
        return take(table.ravel(), rows + items)

    def least(self, so_far: PerSequence, values: PerRow) -> PerSequence:
        """`so_far`, lowered to the values of each sequence's rows."""
        if self.aligned:
            return jnp.minimum(so_far, values)
        return so_far.at[self.sequences[:, 0]].min(values, **IN_RANGE)

    def total(self, so_far: PerSequence, values: PerRow) -> PerSequence:
        """`so_far`, plus the values of each sequence's rows."""
        if self.aligned:
            return so_far + values
        return so_far.at[self.sequences[:, 0]].add(values, **IN_RANGE)

    def before(self, values: Int[Array, " block"]) -> Int[Array, " block"]:
        """The sum over the earlier rows of the same sequence."""
        if self.aligned:
            return jnp.zeros_like(values)
        sums, owners = jnp.cumsum(values, dtype=jnp.int32) - values, self.sequences[:, 0]
        rows = jnp.arange(len(values), dtype=jnp.int32)
        return sums - take(sums, lax.cummax(jnp.where(owners != jnp.roll(owners, 1), rows, 0)))


Score = Callable[[Chunks], Real[Array, "block chunk"]]


class ArrivalBatch(NamedTuple):
    """One arrival in each sequence, and what each sequence's bins hold."""

    neighbours: Neighbourhoods
    time: Float[Array, " sequences"]
    bits: Words
    occupancy: Occupancy

    @property
    def block(self) -> int:
        """How many chunks to visit at a time."""
        return max(len(self.time), 8)

    def fold(
        self,
        visit: Callable[[Carry, Chunks], Carry],
        carry: Carry,
        active: Bool[Array, " sequences"] | bool = True,
        done: Callable[[Carry], Bool[Array, " sequences"]] | None = None,
    ) -> Carry:
        """Visit the neighbours, full or free, of the `active` arrivals, in order.

        Once a sequence is `done`, some or all of its further neighbours are skipped.
        """
        lists, block = self.neighbours, self.block
        start, stop = lists.start, jnp.where(active, lists.stop, lists.start)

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

        def widen(state: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
            start, reach, carry = state
            end = jnp.where(done(carry), start, jnp.minimum(start + reach, stop))
            return end, 4 * reach, fold_ranges(queued, carry, start, end, block, CHUNK)

        def unfinished(state: tuple[Array, Array, Carry]) -> Array:
            return ((state[0] < stop) & ~done(state[2])).any()

        return lax.while_loop(unfinished, widen, (start, jnp.int32(4 * CHUNK), carry))[2]

    def free(self, chunks: Chunks) -> Bool[Array, "block chunk"]:
        """Which of `chunks` are neighbours with room."""
        words = chunks.own(jnp.asarray(self.occupancy.free), chunks.bins >> 5)
        return chunks.real & has_bit(words, chunks.bins)

    def gains(
        self, chunks: Chunks
    ) -> tuple[Float[Array, "block chunk"], Bool[Array, "block chunk"]]:
        """What each of `chunks` would add to the value, and whether it would take the arrival."""
        weights, (_, _, held, budget) = self.neighbours.graph.weights, self.occupancy
        takes = self.free(chunks)
        if weights is None:
            return jnp.ones(takes.shape, jnp.float32), takes
        if held is None and budget is None:
            return take(weights.values, chunks.edges), takes
        cells = chunks.bins * (held.low.shape[-1] if held else 1)
        limit = jax.tree.map(lambda a: chunks.own(a.reshape(len(a), -1), cells), held or budget)
        gains = self.occupancy.gain(weights.amounts.at(chunks.edges), limit)
        return gains.real(weights.unit), takes | chunks.real & gains.positive() if held else takes

    def fold_free(
        self,
        visit: Callable[[Carry, Chunks], Carry],
        carry: Carry,
        done: Callable[[Carry], Bool[Array, " sequences"]] | None = None,
    ) -> Carry:
        """`fold`, in which only the free neighbours are real."""

        def visit_free(carry: Carry, chunks: Chunks) -> Carry:
            return visit(carry, chunks._replace(real=self.free(chunks)))

        return self.fold(visit_free, carry, done=done)

    def lowest_free(self) -> Int[Array, " sequences"]:
        """The free neighbour with the lowest number, or -1."""

        def visit(best: Array, chunks: Chunks) -> Array:
            return chunks.least(best, jnp.where(chunks.real, chunks.bins, NOBODY).min(axis=1))

        found = (lambda best: best < NOBODY) if self.neighbours.ascending else None
        return _or_none(self.fold_free(visit, self._nobody, found))

    def cheapest_free(
        self, cost: Score
    ) -> tuple[Int[Array, " sequences"], Float[Array, " sequences"]]:
        """The free neighbour of least cost, or -1, and that cost.

        Ties go to the lowest number, and NaN counts as infinite.
        """

        def free_cost(chunks: Chunks) -> tuple[Array, Array]:
            free = self.free(chunks)
            return cost(chunks._replace(real=free)), free

        return self._least(free_cost)

    def best_gain(
        self, score: Callable[[Chunks, Float[Array, "block chunk"]], Real[Array, "block chunk"]]
    ) -> tuple[Int[Array, " sequences"], Float[Array, " sequences"]]:
        """Of the neighbours that would take the arrival, that of largest `score(chunks, gains)`.

        It gives the bin or -1, and the score. Ties go to the lowest number.
        """

        def cost(chunks: Chunks) -> tuple[Array, Array]:
            gains, takes = self.gains(chunks)
            return -score(chunks._replace(real=takes), gains), takes

        chosen, least = self._least(cost)
        return chosen, -least

    def _least(self, cost: Callable[[Chunks], tuple[Array, Array]]) -> tuple[Array, Array]:
        def visit(best: tuple[Array, Array], chunks: Chunks) -> tuple[Array, Array]:
            costs, allowed = cost(chunks)
            costs = costs.astype(jnp.float32)
            costs = jnp.where(allowed & ~jnp.isnan(costs), costs, jnp.inf)
            costs = costs if chunks.aligned else materialised(costs)
            least = chunks.least(best[1], costs.min(axis=1))
            found = jnp.where(allowed & (costs == chunks.of(least)), chunks.bins, NOBODY)
            kept = jnp.where(least == best[1], best[0], NOBODY)
            return chunks.least(kept, found.min(axis=1)), least

        chosen, least = self.fold(visit, (self._nobody, jnp.full_like(self.time, jnp.inf)))
        return _or_none(chosen), least

    def count_free(self) -> Int[Array, " sequences"]:
        """The number of free neighbours."""

        def visit(count: Array, chunks: Chunks) -> Array:
            return chunks.total(count, chunks.real.sum(axis=1, dtype=jnp.int32))

        return self.fold_free(visit, jnp.zeros_like(self._nobody))

    def free_at(self, point: Int[Array, " sequences"], length: Score) -> Int[Array, " sequences"]:
        """The free neighbour that covers `point` when their whole `length`s are laid end to end."""

        def visit(carry: tuple[Array, Array], chunks: Chunks) -> tuple[Array, Array]:
            chosen, point = carry
            pieces = jnp.where(chunks.real, length(chunks), 0)
            ends = jnp.cumsum(pieces, axis=1, dtype=jnp.int32)
            here = chunks.of(point) - chunks.before(ends[:, -1])[:, None]
            owner = jnp.where((ends - pieces <= here) & (here < ends), chunks.bins, NOBODY)
            return chunks.least(chosen, owner.min(axis=1)), chunks.total(point, -ends[:, -1])

        return _or_none(self.fold_free(visit, (self._nobody, point), lambda c: c[0] < NOBODY)[0])

    @property
    def _nobody(self) -> Int[Array, " sequences"]:
        return jnp.full(len(self.time), NOBODY, jnp.int32)


def _or_none(bins: Int[Array, " sequences"]) -> Int[Array, " sequences"]:
    return jnp.where(bins < NOBODY, bins, -1)
