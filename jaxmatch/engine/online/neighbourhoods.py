"""Where a scan finds the neighbours of a batch of arrivals.

A listed type reads them from the graph's adjacency lists. A drawn arrival takes the first bins of
a random permutation of its own. Either way they are at the places from `start` to `stop`, and on
a listed graph a place is an edge's number.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.online.graphs import DrawnGraph, ListedGraph

Places = Int[Array, "block chunk"]


class ListedNeighbours(NamedTuple):
    """Adjacency lists. `span` is each arrival's start and stop."""

    graph: ListedGraph
    span: tuple[Int[Array, " sequences"], Int[Array, " sequences"]]

    @property
    def start(self) -> Int[Array, " sequences"]:
        return self.span[0]

    @property
    def stop(self) -> Int[Array, " sequences"]:
        return self.span[1]

    @property
    def ascending(self) -> bool:
        """Whether the bins come in the order of their numbers."""
        return True

    @property
    def all_short(self) -> bool:
        """Whether `first_bins` holds every neighbour."""
        return self.graph.max_degree <= self.graph.chunk

    @property
    def mostly_short(self) -> bool:
        """Whether `first_bins` is likely to hold them all. A graph without bit rows is sparse."""
        return self.all_short or self.graph.rows is None

    def first_bins(self) -> Int[Array, "sequences chunk"]:
        """The first chunk of each list. Entries past its end are other valid bins."""
        places = self.start[:, None] + jnp.arange(self.graph.chunk, dtype=jnp.int32)
        return take(self.graph.neighbours, places)

    def bins_at(self, sequences: Int[Array, "block 1"], places: Places) -> Places:
        return take(self.graph.neighbours, places.astype(jnp.uint32))


class DrawnNeighbours(NamedTuple):
    """The members of `ListedNeighbours`, for arrivals that draw their neighbours."""

    graph: DrawnGraph
    drawn: Drawn

    @property
    def start(self) -> Int[Array, " sequences"]:
        return jnp.zeros_like(self.drawn.degree)

    @property
    def stop(self) -> Int[Array, " sequences"]:
        return self.drawn.degree

    @property
    def ascending(self) -> bool:
        return False

    @property
    def all_short(self) -> bool:
        return self.graph.max_degree <= self.drawn.head.shape[-1] and not self.graph.has_universal

    @property
    def mostly_short(self) -> bool:
        return True

    def first_bins(self) -> Int[Array, "sequences chunk"]:
        return self.drawn.head

    def bins_at(self, sequences: Int[Array, "block 1"], places: Places) -> Places:
        seed = take(self.drawn.seed[0], sequences), take(self.drawn.seed[1], sequences)
        return shuffled_bins(seed, places, self.graph.counts.bins)


Neighbourhoods = ListedNeighbours | DrawnNeighbours
