"""Maximum matching into bins of capacity 1, on a listed graph."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns as lanes
from jaxmatch.engine import fan_in
from jaxmatch.engine.arrays import IN_RANGE, Table, static, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.offline.auction.listed import ListedAuction
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.sliced import solver as sliced
from jaxmatch.engine.offline.sliced.solver import EdgeBits, SlicedGraph

SLICED_DEGREE = 3
SLICED_NODES = 256  # Below this, compile time is all that counts.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AuctionSolver:
    """A solution is the owner of each bin: a type, or the number of types if the bin is free."""

    auction: ListedAuction
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    types: int = static()

    def solve(
        self, counts: Int[Array, "types lanes"], ties: Words | None
    ) -> Int[Array, "bins lanes"]:
        """A maximum matching. With `ties`, no type or bin is favoured for its number."""
        return self.auction.owners(counts, ties)

    def sizes(self, owners: Int[Array, "bins lanes"]) -> Int[Array, " lanes"]:
        """The size of each matching."""
        return (owners < self.types).sum(axis=0, dtype=jnp.int32)

    def edge_uses(self, owners: Int[Array, "bins lanes"]) -> Int[Array, " edges"]:
        """How many of the matchings use each edge."""
        used = fan_in.rows_at(owners, self.edge_bins) == self.edge_types[:, None, None]
        return used.sum(axis=(1, 2), dtype=jnp.int32)

    def assign(
        self, owners: Int[Array, "bins lanes"], types: Int[Array, "steps lanes"]
    ) -> Int[Array, "steps lanes"]:
        """The bin of each arrival, or the number of bins."""
        return _handed_out(owners, types, self.types)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SlicedSolver:
    """The same interface, where a solution has a bit for each edge and lane, in whole words."""

    graph: SlicedGraph
    types: int = static()

    def solve(self, counts: Int[Array, "types lanes"], ties: Words | None) -> EdgeBits:
        return sliced.matched_edges(self.graph, counts, ties)

    def sizes(self, used: EdgeBits) -> Int[Array, " lanes"]:
        return sliced.unsliced(self.graph.bins.any(used)).sum(axis=0, dtype=jnp.int32)

    def edge_uses(self, used: EdgeBits) -> Int[Array, " edges"]:
        return lax.population_count(used).sum(axis=1, dtype=jnp.int32)

    def assign(self, used: EdgeBits, types: Int[Array, "steps lanes"]) -> Int[Array, "steps lanes"]:
        owners = sliced.owners(self.graph, used, self.types)
        return _handed_out(owners[:, : types.shape[1]], types, self.types)


UnitSolver = AuctionSolver | SlicedSolver


def unit_solver(core: Core) -> UnitSolver:
    """The faster of the two on `core`."""
    # A sliced phase costs by the edge. An auction costs by the node, more so out of cache.
    nodes = len(core.types) + len(core.bins)
    sparse = len(core.edges) <= nodes * SLICED_DEGREE * (1 if nodes < 8192 else 3)
    if sparse and nodes >= SLICED_NODES:
        return SlicedSolver(SlicedGraph.of(core), len(core.types))
    return AuctionSolver(ListedAuction.of(core), core.edge_types, core.edge_bins, len(core.types))


def _handed_out(
    owners: Int[Array, "bins lanes"], types: Int[Array, "steps lanes"], type_count: int
) -> Int[Array, "steps lanes"]:
    """Hand each type's bins to its earliest arrivals. The rest get the number of bins."""
    bins, width = owners.shape
    lane = jnp.arange(width, dtype=jnp.int32)

    def swap(tops: Array, type_: Array, new_top: Array) -> Array:
        return tops.at[type_ * width + lane].set(new_top, unique_indices=True, **IN_RANGE)

    def push(tops: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        bin_, owner = row
        under = take(tops, owner * width + lane)
        # Depending on `under` orders the write after the read, so XLA need not copy `tops`.
        return swap(tops, owner, jnp.where(under < 0, under, bin_)), under

    def pop(tops: Array, type_: Array) -> tuple[Array, Array]:
        top = take(tops, type_ * width + lane)
        return swap(tops, type_, lanes.read(beneath, top)), top

    # Each type's bins form a linked stack. The last stack holds the free bins.
    empty = jnp.full((type_count + 1) * width, bins, jnp.int32)
    tops, links = lax.scan(push, empty, (lanes.row_numbers(bins), owners))
    beneath = jnp.pad(links, ((0, 1), (0, 0)), constant_values=bins)
    return lax.scan(pop, tops.at[-width:].set(bins), types)[1]
