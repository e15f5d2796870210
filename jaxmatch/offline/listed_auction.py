"""The auction on a listed graph, which all lanes share."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.arrivals.bits import Words, scramble, threefry
from jaxmatch.offline import fan_in, lanes
from jaxmatch.offline.auction import open_auction, run_auction
from jaxmatch.offline.core import Core
from jaxmatch.offline.labels import DEAD
from jaxmatch.tables import Table, static, stored, take

WORD_BITS = 32
Choice = tuple[Int[Array, "types lanes"], Int[Array, "types lanes"]]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListedAuction:
    """The neighbour lists, and two ways for a type to choose among them."""

    neighbours: fan_in.FanIn
    types: int = static()
    bins: int = static()

    @classmethod
    def of(cls, core: Core) -> "ListedAuction":
        # Mixed lists make rows that differ from type to type, so fewer bids collide.
        mixed = np.argsort(core.edge_types + np.random.default_rng(0).random(len(core.edges)) / 2)
        neighbours = fan_in.fan_in(core.offsets, core.edge_bins[mixed])
        return cls(neighbours, len(core.types), len(core.bins))

    def owners(
        self, counts: Int[Array, "types lanes"], ties: Words | None
    ) -> Int[Array, "bins lanes"]:
        """The owner of each bin in a maximum matching, or the number of types."""
        state = open_auction(self.types, self.bins, counts.shape[1])
        if ties is not None:
            priority, salt = threefry(ties, lanes.row_numbers(self.types), 0)
            noise, _ = threefry(ties, lanes.row_numbers(self.bins), 1)
            choose = partial(self._choose_at_random, salt, noise)
            return run_auction(state, counts, choose, priority).owners
        # No label exceeds the round, so labels fit beside a bin's number until this one.
        pause_at = 2 ** (WORD_BITS - self.bins.bit_length()) - 2
        if pause_at > self.bins:
            return run_auction(state, counts, self._choose_quickly).owners
        state = run_auction(state, counts, self._choose_quickly, pause_at=pause_at)
        salt = lanes.row_numbers(self.types).astype(jnp.uint32)
        noise = scramble(lanes.row_numbers(self.bins).astype(jnp.uint32))
        return run_auction(state, counts, partial(self._choose_at_random, salt, noise)).owners

    def _choose_quickly(self, labels: Int[Array, "bins lanes"], round_: Array) -> Choice:
        """One pass over words that hold a label above a bin's number."""
        shift = self.bins.bit_length()
        mask, dead = np.uint32(2**shift - 1), 2 ** (WORD_BITS - shift) - 1
        words = jnp.minimum(labels, dead).astype(jnp.uint32) << shift
        words |= lanes.row_numbers(self.bins).astype(jnp.uint32)

        def salt(types: Table) -> Array:
            return scramble((round_ * self.types + types).astype(jnp.uint32)) & mask

        rows = take(stored(words), self.neighbours.leaves).min(axis=1)
        best = fan_in.join(self.neighbours, rows ^ salt(self.neighbours.nodes[:, None]))
        lowest = (best >> shift).astype(jnp.int32)
        wanted = ((best ^ salt(lanes.row_numbers(self.types))) & mask).astype(jnp.int32)
        return jnp.where(lowest == dead, DEAD, lowest), wanted

    def _choose_at_random(
        self,
        salt: UInt32[Array, "types #lanes"],
        noise: UInt32[Array, "bins #lanes"],
        labels: Int[Array, "bins lanes"],
        round_: Array,
    ) -> Choice:
        """One pass for the lowest label, and one to draw among the bins that have it."""
        graph = self.neighbours
        mask = np.uint32(2 ** self.bins.bit_length() - 1)
        lowest = fan_in.minimum(graph, labels)
        factor = scramble(fan_in.rows_at(salt, graph.nodes) + round_.astype(jnp.uint32)) | 1
        level = fan_in.rows_at(lowest, graph.nodes)
        rows = jnp.uint32(2**32 - 1)
        for bins in graph.leaves.T:
            ticket = (fan_in.rows_at(noise, bins) * factor) & ~mask
            ticket |= bins[:, None, None].astype(jnp.uint32)
            rows = jnp.where(fan_in.rows_at(labels, bins) == level, jnp.minimum(rows, ticket), rows)
        best = fan_in.join(graph, rows[:, 0])
        return lowest, (best & mask).astype(jnp.int32)
