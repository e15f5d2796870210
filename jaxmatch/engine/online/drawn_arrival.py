"""An arrival that draws its own neighbours."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import NO_EDGES
from jaxmatch.engine.online.graphs import DrawnGraph
from jaxmatch.engine.online.masks import lowest_bin
from jaxmatch.engine.online.neighbourhoods import DrawnNeighbours
from jaxmatch.engine.online.order import Order

MAX_NEIGHBOURS = 4096


@dataclasses.dataclass(frozen=True)
class DrawnArrival(Arrival):
    """Its neighbours come in random order.

    A universal arrival is adjacent to every bin. Searches treat it apart, so that the work for the
    other arrivals follows their own degrees.
    """

    _graph: DrawnGraph
    _drawn: Drawn

    @property
    def neighbours(self) -> Int[Array, " max_degree"]:
        graph = self._graph
        width = graph.bins if graph.has_universal else graph.max_degree
        if width > MAX_NEIGHBOURS:
            raise InputError(
                f"An arrival here can have {width:,} neighbours, too many to list at each step. "
                "Use first_free, random_free, cheapest_free or best."
            )
        places = jnp.arange(width, dtype=jnp.int32)
        bins = shuffled_bins(self._drawn.seed, places, graph.counts.bins)
        return jnp.where(places < self._drawn.degree, bins, -1)

    @property
    def first_neighbours(self) -> Int[Array, " few"]:
        degree, _, head = self._drawn
        return jnp.where(jnp.arange(len(head)) < degree, head, -1)

    @property
    def edges(self) -> Int[Array, " max_degree"]:
        raise InputError(NO_EDGES)

    def first_free(self) -> Int[Array, ""]:
        chosen = Arrival.first_free(self._partial)
        if not self._graph.has_universal:
            return chosen
        # This reads every bin, and on some instances a universal arrival hardly ever comes.
        needed = largest_in_batch(self._universal.astype(jnp.int32)) > 0
        lowest = lax.cond(needed, lowest_bin, lambda _: chosen, jnp.asarray(self.occupancy.free))
        return jnp.where(self._universal, lowest, chosen)

    def earliest_free(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        chosen = self._partial.cheapest_free(order.ranks)
        if not self._graph.has_universal:
            return order, chosen
        last = self._graph.counts.bins - 1

        def is_full(place: Array) -> Array:
            return self._universal & (place < last) & ~self.is_free(take(order.bins, place))

        cursor = lax.while_loop(is_full, lambda place: place + 1, order.cursor)
        first = take(order.bins, cursor)
        first = jnp.where(self.is_free(first), first, -1)
        return order._replace(cursor=cursor), jnp.where(self._universal, first, chosen)

    @property
    def _universal(self) -> Bool[Array, ""]:
        return self._drawn.degree == self._graph.counts.bins

    @property
    def _partial(self) -> "DrawnArrival":
        """This arrival, or one with no neighbour if it is universal."""
        drawn = self._drawn._replace(degree=jnp.where(self._universal, 0, self._drawn.degree))
        graph = dataclasses.replace(self._graph, has_universal=False)
        return dataclasses.replace(self, _drawn=drawn, _graph=graph)

    @property
    def _neighbourhoods(self) -> DrawnNeighbours:
        return DrawnNeighbours(self._graph, self._drawn)

    def _adjacent(self) -> Bool[Array, " bins"]:
        bins, count = jnp.arange(self._graph.bins, dtype=jnp.int32), self._graph.counts.bins
        places = shuffled_bins(self._drawn.seed, bins, count, inverse=True)
        return (bins < count) & (places < self._drawn.degree)

    def _is_neighbour(self, bin_: Int[Array, ""]) -> Bool[Array, ""]:
        degree, seed, head = self._drawn
        if self._graph.max_degree <= len(head):
            return self._universal | ((head == bin_) & (jnp.arange(len(head)) < degree)).any()
        return shuffled_bins(seed, bin_, self._graph.counts.bins, inverse=True) < degree
