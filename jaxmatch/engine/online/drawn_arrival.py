"""An arrival that draws its own neighbours."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.online.arrival import Arrival, Carry, Visit
from jaxmatch.engine.online.graphs import DrawnGraph
from jaxmatch.engine.online.occupancy import lowest_bin
from jaxmatch.engine.online.order import Order

CHUNK = 32
MAX_NEIGHBOURS = 4096


@dataclasses.dataclass(frozen=True)
class DrawnArrival(Arrival):
    """Its neighbours come in random order. One adjacent to every bin gets shortcuts."""

    _graph: DrawnGraph
    _drawn: Drawn

    @property
    def neighbours(self) -> Int[Array, " max_degree"]:
        graph = self._graph
        width = graph.bins if graph.has_universal else graph.widest_partial
        if width > MAX_NEIGHBOURS:
            raise InputError(
                f"An arrival here can have {width:,} neighbours, too many to list at each step. "
                "Use first_free, random_free or cheapest_free."
            )
        places = jnp.arange(width, dtype=jnp.int32)
        bins = shuffled_bins(self._drawn.seed, places, graph.bins)
        return jnp.where(places < self._drawn.degree, bins, -1)

    @property
    def edges(self) -> Int[Array, " max_degree"]:
        raise InputError("A drawn instance has no list of edges; use instance.listed().")

    def first_free(self) -> Int[Array, ""]:
        chosen = self._partial._cheapest(lambda bins, edges: bins)
        if not self._graph.has_universal:
            return chosen
        return jnp.where(self._universal, lowest_bin(jnp.asarray(self._occupancy.free)), chosen)

    def random_free(self) -> Int[Array, ""]:
        def visit(chosen: Array, bins: Array, edges: Array, free: Array) -> Array:
            return jnp.where(free.any(), take(bins, jnp.argmax(free)), chosen)

        return self._fold(visit, jnp.int32(-1), lambda chosen: chosen >= 0)

    def _earliest(self, order: Order) -> tuple[Order, Int[Array, ""]]:
        chosen = self._partial.cheapest_free(order.ranks)
        if not self._graph.has_universal:
            return order, chosen
        last = self._graph.bins - 1

        def is_full(place: Array) -> Array:
            return self._universal & (place < last) & ~self.is_free(take(order.bins, place))

        cursor = lax.while_loop(is_full, lambda place: place + 1, order.cursor)
        first = take(order.bins, cursor)
        first = jnp.where(self.is_free(first), first, -1)
        return order._replace(cursor=cursor), jnp.where(self._universal, first, chosen)

    @property
    def _universal(self) -> Bool[Array, ""]:
        return self._drawn.degree == self._graph.bins

    @property
    def _partial(self) -> "DrawnArrival":
        """This arrival, or one with no neighbour if it is universal."""
        drawn = self._drawn._replace(degree=jnp.where(self._universal, 0, self._drawn.degree))
        graph = dataclasses.replace(self._graph, has_universal=False)
        return dataclasses.replace(self, _drawn=drawn, _graph=graph)

    def _fold(
        self, visit: Visit[Carry], carry: Carry, done: Callable[[Carry], Array] | None = None
    ) -> Carry:
        degree, seed, head = self._drawn

        def advance(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
            start, carry = state
            places = start + jnp.arange(CHUNK, dtype=jnp.int32)
            bins = shuffled_bins(seed, places, self._graph.bins)
            return start + CHUNK, visit(carry, bins, places, (places < degree) & self.is_free(bins))

        def unfinished(state: tuple[Array, Carry]) -> Array:
            return (state[0] < degree) & (True if done is None else ~done(state[1]))

        places = jnp.arange(len(head), dtype=jnp.int32)
        carry = visit(carry, head, places, (places < degree) & self.is_free(head))
        if self._graph.widest_partial <= len(head) and not self._graph.has_universal:
            return carry
        return lax.while_loop(unfinished, advance, (jnp.int32(len(head)), carry))[1]

    def _is_neighbour(self, bin_: Int[Array, ""]) -> Bool[Array, ""]:
        degree, seed, head = self._drawn
        if self._graph.widest_partial <= len(head):
            return self._universal | ((head == bin_) & (jnp.arange(len(head)) < degree)).any()
        return shuffled_bins(seed, bin_, self._graph.bins, inverse=True) < degree
