"""The auction on a listed graph, which all lanes share."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.arrivals.bits import Words, scramble, threefry
from jaxmatch.offline import fan_in, lanes
from jaxmatch.offline.auction import open_auction, run_auction
from jaxmatch.offline.core import Core
from jaxmatch.offline.labels import DEAD
from jaxmatch.tables import IN_RANGE, Table, static, stored, take

WORD_BITS = 32
Choice = tuple[Int[Array, "types lanes"], Int[Array, "types lanes"]]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class UnitSolver:
    """A solution is the owner of each bin: a type, or the number of types if the bin is free."""

    neighbours: fan_in.FanIn
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    types: int = static()
    bins: int = static()

    @classmethod
    def of(cls, core: Core) -> "UnitSolver":
        # Mixed lists make rows that differ from type to type, so fewer bids collide.
        mixed = np.lexsort((np.random.default_rng(0).random(len(core.edges)), core.edge_types))
        neighbours = fan_in.fan_in(core.offsets, core.edge_bins[mixed])
        return cls(neighbours, core.edge_types, core.edge_bins, len(core.types), len(core.bins))

    def solve(
        self, counts: Int[Array, "types lanes"], ties: Words | None
    ) -> Int[Array, "bins lanes"]:
        """A maximum matching. With `ties`, no type or bin is favoured for its number."""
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
