"""An arrival of a listed type, read from neighbour lists or from bit rows."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import below
from jaxmatch.engine.cpu.windows import FreeRanks, first_free, is_listed
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.graphs import ListedGraph
from jaxmatch.engine.online.masks import has_bit, lowest_bin, unpack
from jaxmatch.engine.online.neighbourhoods import ListedNeighbours
from jaxmatch.engine.online.order import Order, hashed_ranks


@dataclasses.dataclass(frozen=True)
class ListedArrival(Arrival):
    """The work of a step follows the type's degree, whatever the number of bins."""

    _graph: ListedGraph

    @property
    def neighbours(self) -> Int[Array, " max_degree"]:
        start, stop = self._span
        places = start + jnp.arange(self._graph.max_degree, dtype=jnp.int32)
        return jnp.where(places < stop, take(self._graph.neighbours, places), -1)

    @property
    def edges(self) -> Int[Array, " max_degree"]:
        places = self._span[0] + jnp.arange(self._graph.max_degree, dtype=jnp.int32)
        return jnp.minimum(places, jnp.maximum(self._graph.offsets[-1] - 1, 0))

    @property
    def _span(self) -> tuple[Int[Array, ""], Int[Array, ""]]:
        offsets, row = self._graph.offsets, self.type.astype(jnp.uint32)
        return take(offsets, row), take(offsets, row + 1)

    @property
    def _neighbourhoods(self) -> ListedNeighbours:
        return ListedNeighbours(self._graph, self._span)

    def first_free(self) -> Int[Array, ""]:
        if not self._graph.serial:
            return Arrival.first_free(self)
        return first_free(self._neighbourhoods, self.occupancy)

    def earliest_free(self, order: Any) -> tuple[Any, Int[Array, ""]]:
        if isinstance(order, FreeRanks):
            return order.taken(self._neighbourhoods, self.occupancy)
        if self._graph.permuted is None:
            return Arrival.earliest_free(self, order)
        hashed = hashed_ranks(order.key, jnp.arange(self._graph.bins, dtype=jnp.int32))
        ranks = jnp.where(self._graph.permuted, order.ranks, hashed.astype(jnp.int32))
        return order, self.cheapest_free(ranks)

    def _adjacent(self) -> Bool[Array, " bins"]:
        return jnp.zeros(self._graph.bins + 1, bool).at[self.neighbours].set(True)[:-1]

    def _is_neighbour(self, bin_: Int[Array, ""]) -> Bool[Array, ""]:
        if (rows := self._graph.rows) is not None:
            return has_bit(take(rows.ravel(), self.type * rows.shape[1] + (bin_ >> 5)), bin_)
        if self._graph.serial:
            return is_listed(self._neighbourhoods, bin_)
        edge = self._edge_to(bin_)
        return (edge < self._span[1]) & (take(self._graph.neighbours, edge) == bin_)

    def _edge_to(self, bin_: Int[Array, ""]) -> Int[Array, ""]:
        """A binary search."""
        neighbours = self._graph.neighbours
        place, stop = self._span
        for bit in reversed(range((self._graph.max_degree - 1).bit_length())):
            probe = place + 2**bit
            place = jnp.where((probe < stop) & (take(neighbours, probe) <= bin_), probe, place)
        return place


@dataclasses.dataclass(frozen=True)
class PackedArrival(ListedArrival):
    """The same answers from word operations on the type's bit row, for dense graphs."""

    def first_free(self) -> Int[Array, ""]:
        return lowest_bin(self._free_neighbours)

    def random_free(self) -> Int[Array, ""]:
        options = self._free_neighbours
        counts = lax.population_count(options).astype(jnp.int32)
        ends = jnp.cumsum(counts, dtype=jnp.int32)
        # Draw how many free neighbours to skip. Find the word, then the bit by bisection.
        skip = below(self.bits[0], jnp.maximum(ends[-1], 1))
        word = jnp.minimum((ends <= skip).sum(dtype=jnp.int32), len(options) - 1)
        bits, skip, place = take(options, word), skip - take(ends - counts, word), jnp.int32(0)
        for width in (16, 8, 4, 2, 1):
            prefix = (np.uint32(1) << (place + width).astype(jnp.uint32)) - 1
            place += width * (lax.population_count(bits & prefix).astype(jnp.int32) <= skip)
        return jnp.where(ends[-1] > 0, 32 * word + place, -1)

    def earliest_free(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        # A radix search: going down the bits of the rank, each word keeps those of its free
        # neighbours in which the bit is clear, if it has any. One bin a word is left at the end.
        options = self._free_neighbours
        rank = jnp.zeros_like(options)
        for plane in order.planes:
            clear = options & plane
            options, rank = jnp.where(clear == 0, options, clear), 2 * rank + (clear == 0)
        return order, lowest_bin(options, rank)

    def _adjacent(self) -> Bool[Array, " bins"]:
        return unpack(take(self._rows, self.type), self._graph.bins)

    @property
    def _rows(self) -> UInt32[Array, "types words"]:
        return jnp.asarray(self._graph.rows)

    @property
    def _free_neighbours(self) -> UInt32[Array, " words"]:
        """The free neighbours, as a mask."""
        return take(self._rows, self.type) & self._graph.rule.free_mask(self.occupancy)
