"""The `Solver` interface to the push-relabel auction of `rounds.py`."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.engine import fan_in
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.offline.auction.listed import ListedAuction
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.owners import handed_out
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.runtime.batches import Footprint

Owners = Int[Array, "bins sequences"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AuctionSolver:
    """A solution is the owner of each bin: a type, or the number of types if the bin is free."""

    auction: ListedAuction
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "AuctionSolver":
        ends = (padded(end, sizes.cheap_edges) for end in (core.edge_types, core.edge_bins))
        return cls(ListedAuction.of(core, sizes), *ends)

    @property
    def types(self) -> int:
        return self.auction.types

    @property
    def footprint(self) -> Footprint:
        solving = 24 * (self.types + self.auction.bins) + 4 * self.edge_bins.shape[-1]
        return Footprint(0, solving, shared_group())

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> Owners:
        return self.auction.owners(counts, ties)

    def values(self, owners: Owners) -> Earned:
        return Earned((owners < self.types).sum(axis=0, dtype=jnp.int32))

    def edge_uses(self, owners: Owners) -> Int[Array, " edges"]:
        used = fan_in.rows_at(owners, self.edge_bins) == self.edge_types[:, None, None]
        return used.sum(axis=(1, 2), dtype=jnp.int32)

    def assign(
        self, owners: Owners, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return handed_out(owners, types, self.types)
