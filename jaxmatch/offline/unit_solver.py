"""Maximum matching into bins of capacity 1, on a listed graph."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.arrivals.bits import Words
from jaxmatch.offline import fan_in, lanes
from jaxmatch.offline.core import Core
from jaxmatch.offline.listed_auction import ListedAuction
from jaxmatch.offline.sliced import SlicedGraph, sliced_owners
from jaxmatch.tables import IN_RANGE, Table, static, take

SLICED_DEGREE = 3
SLICED_NODES = 256  # Below this, compile time is all that counts.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class UnitSolver:
    """A solution is the owner of each bin: a type, or the number of types if the bin is free."""

    method: ListedAuction | SlicedGraph
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    types: int = static()
    bins: int = static()

    @classmethod
    def of(cls, core: Core) -> "UnitSolver":
        # A sliced phase costs by the edge. An auction costs by the node, more so out of cache.
        nodes = len(core.types) + len(core.bins)
        sparse = len(core.edges) <= nodes * SLICED_DEGREE * (1 if nodes < 8192 else 3)
        method = (
            SlicedGraph.of(core) if sparse and nodes >= SLICED_NODES else ListedAuction.of(core)
        )
        return cls(method, core.edge_types, core.edge_bins, len(core.types), len(core.bins))

    def solve(
        self, counts: Int[Array, "types lanes"], ties: Words | None
    ) -> Int[Array, "bins lanes"]:
        """A maximum matching. With `ties`, no type or bin is favoured for its number."""
        if isinstance(self.method, SlicedGraph):
            return sliced_owners(self.method, counts, ties)
        return self.method.owners(counts, ties)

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
        """Hand each type's bins to its earliest arrivals. The rest get the number of bins."""
        width = owners.shape[1]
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
        empty = jnp.full((self.types + 1) * width, self.bins, jnp.int32)
        tops, links = lax.scan(push, empty, (lanes.row_numbers(self.bins), owners))
        beneath = jnp.pad(links, ((0, 1), (0, 0)), constant_values=self.bins)
        return lax.scan(pop, tops.at[-width:].set(self.bins), types)[1]
