"""Steps that see the arrivals of a whole batch, so that work follows the mean degree.

Each sequence still depends on its own arrival alone: the batch only shares a queue of chunks.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Real, Shaped, UInt32

from jaxmatch.engine.arrays import IN_RANGE, stored, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.batched import fold_ranges, over_lanes
from jaxmatch.engine.online.arrival import Arrival, Carry
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.graphs import Graph, ListedGraph
from jaxmatch.engine.online.listed_arrival import ListedArrival
from jaxmatch.engine.online.occupancy import has_bit
from jaxmatch.engine.online.policy import Step

CHUNK = 8


class Chunks(NamedTuple):
    """Each row holds some neighbours of the arrival in one lane. `real` is false on padding."""

    lanes: Int[Array, "block 1"]
    bins: Int[Array, "block chunk"]
    edges: Int[Array, "block chunk"]
    real: Bool[Array, "block chunk"]

    def own(
        self, table: Shaped[Array, "lanes items"], items: Int[Array, "block chunk"]
    ) -> Shaped[Array, "block chunk"]:
        """`items` of each row's own lane of `table`."""
        return take(table.ravel(), self.lanes * table.shape[1] + items)


Score = Callable[[Chunks], Real[Array, "block chunk"]]


class Seen(NamedTuple):
    """Each lane's arrival. Its edges, or places in the shuffle of `seed`, are `start` to `stop`."""

    start: Int[Array, " lanes"]
    stop: Int[Array, " lanes"]
    seed: Words | None
    time: Float[Array, " lanes"]
    bits: Words
    free: UInt32[Array, "lanes words"]


class Crowd(NamedTuple):
    """One arrival in each lane."""

    graph: Graph
    seen: Seen

    @property
    def block(self) -> int:
        """How many chunks to visit at a time."""
        return max(len(self.seen.start), 8)

    def fold(
        self,
        visit: Callable[[Carry, Chunks], Carry],
        carry: Carry,
        active: Bool[Array, " lanes"] | bool = True,
    ) -> Carry:
        """Visit all neighbours, full or free, of the arrivals in the `active` lanes."""
        graph, seen = self
        stop = jnp.where(active, seen.stop, seen.start)

        def read(carry: Carry, owners: Array, places: Array, inside: Array) -> Carry:
            lanes = owners[:, None]
            if isinstance(graph, ListedGraph):
                bins = take(graph.neighbours, places)
            else:
                assert seen.seed is not None
                seed = take(seen.seed[0], lanes), take(seen.seed[1], lanes)
                bins = shuffled_bins(seed, places, graph.bins)
            return visit(carry, Chunks(lanes, bins, places, inside))

        if isinstance(graph, ListedGraph) and graph.max_degree <= 2 * CHUNK:
            places = seen.start[:, None] + jnp.arange(graph.max_degree, dtype=jnp.int32)
            inside = places < stop[:, None]
            lanes = jnp.arange(len(stop), dtype=jnp.int32)
            return read(carry, lanes, jnp.where(inside, places, 0), inside)
        return fold_ranges(read, carry, seen.start, stop, self.block, CHUNK)

    def cheapest_free(self, cost: Score) -> Int[Array, " lanes"]:
        """The free neighbour of least finite cost, or -1. Ties go to the lowest number.

        `cost` is shown only the free neighbours as real.
        """
        nobody = self.graph.bins

        def visit(best: tuple[Array, Array], chunks: Chunks) -> tuple[Array, Array]:
            lanes, bins = chunks.lanes[:, 0], chunks.bins
            free = chunks.real & has_bit(chunks.own(self.seen.free, bins >> 5), bins)
            costs = cost(chunks._replace(real=free)).astype(jnp.float32)
            costs = stored(jnp.where(free, costs, jnp.inf))
            least = best[0].at[lanes].min(costs.min(axis=1), **IN_RANGE)
            found = jnp.where(costs == take(least, chunks.lanes), bins, nobody).min(axis=1)
            kept = jnp.where(least == best[0], best[1], nobody)
            return least, kept.at[lanes].min(found, **IN_RANGE)

        none = jnp.full_like(self.seen.time, jnp.inf), jnp.full_like(self.seen.start, nobody)
        least, chosen = self.fold(visit, none)
        return jnp.where(least < jnp.inf, chosen, -1)


def crowd_step(serve: Callable[[Any, Any, Crowd], tuple[Any, Array]]) -> Step:
    """A policy's step, from `serve(tables, states, crowd)` with lanes on the first axis."""

    @over_lanes
    def batched(shared: tuple[Any, Graph], states: Any, seen: Seen) -> tuple[Any, Array]:
        return serve(shared[0], states, Crowd(shared[1], seen))

    @functools.wraps(serve)
    def step(tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        if isinstance(arrival, DrawnArrival):
            span, seed = (jnp.int32(0), arrival._drawn.degree), arrival._drawn.seed
        else:
            assert isinstance(arrival, ListedArrival)
            span, seed = arrival._span, None
        seen = Seen(*span, seed, arrival.time, arrival._bits, jnp.asarray(arrival._occupancy.free))
        return batched((tables, arrival._graph), state, seen)

    return step
