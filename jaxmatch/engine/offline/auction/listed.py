"""The auction of `rounds.py`, a push-relabel method for maximum matching, on a listed graph.

Each bin has a label, a lower bound on its distance from a free bin. In a round, every type with an
unmatched arrival bids for its neighbour of lowest label. `rounds.py` runs the rounds, and says why
they end. This file finds that neighbour, for a batch of sequences at once.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.engine import columns, fan_in
from jaxmatch.engine.arrays import Table, bit_length, materialised, static, take
from jaxmatch.engine.arrivals.bits import Words, scramble, threefry
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.offline.auction.rounds import open_auction, run_auction
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.labels import UNREACHABLE
from jaxmatch.engine.sizes import SizeClass

WORD_BITS = 32
Choice = tuple[Int[Array, "types sequences"], Int[Array, "types sequences"]]


class Shuffle(NamedTuple):
    """Each sequence's own numbering of the bins, its inverse, and random bits for each type."""

    places: Int[Array, "bins sequences"]
    bins: Int[Array, "bins sequences"]
    seeds: UInt32[Array, "types sequences"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListedAuction:
    """The neighbour lists, and two ways for a type to choose among them."""

    neighbours: fan_in.FanIn
    type_count: Int[Table, ""]
    bin_count: Int[Table, ""]
    types: int = static()
    bins: int = static()

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "ListedAuction":
        # Shuffle each list, so that types with the same neighbours do not all bid for one bin.
        mixed = np.argsort(core.edge_types + np.random.default_rng(0).random(len(core.edges)) / 2)
        neighbours = fan_in.fan_in(core.offsets, core.edge_bins[mixed], core.list_shapes(sizes))
        counts = (np.array(max(len(nodes), 1)) for nodes in (core.types, core.bins))
        return cls(neighbours, next(counts), next(counts), *core.padded_nodes(sizes))

    def owners(
        self, counts: Int[Array, "types sequences"], ties: Words | None
    ) -> Int[Array, "bins sequences"]:
        """The owner of each bin in a maximum matching, or the number of types.

        With `ties`, each sequence shuffles its types and bins afresh.
        """
        state = open_auction(self.types, self.bins, self.bin_count, counts.shape[1])
        priority = shuffle = None
        if ties is not None:
            priority, _ = threefry(ties, columns.row_numbers(self.types), 0)
            numbers = columns.row_numbers(self.bins)
            places = shuffled_bins(ties, numbers, self.bin_count)
            bins = columns.least(jnp.broadcast_to(numbers, places.shape), places, self.bins)
            shuffle = Shuffle(places, materialised(bins), scramble(priority))
        # No label exceeds the round, so labels fit beside a bin's number until this one.
        pause_at = (1 << jnp.minimum(WORD_BITS - bit_length(self.bin_count), 30)) - 2
        run = partial(run_auction, counts=counts, priority=priority, type_count=self.type_count)
        choose = partial(self._choose_packed, shuffle)
        if 2 ** (WORD_BITS - self.bins.bit_length()) - 2 > self.bins:  # Every label fits.
            return run(state, choose=choose).owners
        state = run(
            state, choose=choose, pause_at=jnp.where(pause_at > self.bin_count, 2**30, pause_at)
        )
        return run(state, choose=self._choose_deep).owners

    def _choose_packed(
        self, shuffle: Shuffle | None, labels: Int[Array, "bins sequences"], round_: Array
    ) -> Choice:
        """Choose in one pass, over keys with a bin's label in the high bits and its number below.

        Each type XORs the numbers with a mask of its own, so that types with tied bins bid for
        different ones.
        """
        graph, shift = self.neighbours, bit_length(self.bin_count)
        mask = ((1 << shift) - 1).astype(jnp.uint32)
        highest = (1 << jnp.minimum(WORD_BITS - shift, 30)) - 1
        numbers = columns.row_numbers(self.bins) if shuffle is None else shuffle.places
        words = materialised((jnp.minimum(labels, highest) << shift | numbers).astype(jnp.uint32))

        seeds = columns.row_numbers(self.types) if shuffle is None else shuffle.seeds
        flips = materialised(
            scramble((round_ * self.type_count).astype("uint32") + seeds.astype("uint32")) & mask
        )
        if shuffle is None:  # Within a row, the bin of lowest degree still wins.
            rows = take(words, graph.leaves).min(axis=1) ^ take(flips, graph.nodes)
        else:
            rows = (take(words, graph.leaves) ^ fan_in.rows_at(flips, graph.nodes)).min(axis=1)
        best = fan_in.join(graph, rows)
        lowest = (best >> shift.astype(jnp.uint32)).astype(jnp.int32)
        wanted = ((best ^ flips) & mask).astype(jnp.int32)
        wanted = wanted if shuffle is None else columns.read(shuffle.bins, wanted)
        return jnp.where(lowest == highest, UNREACHABLE, lowest), wanted

    def _choose_deep(self, labels: Int[Array, "bins sequences"], round_: Array) -> Choice:
        """For labels too large to pack: one pass for the lowest label, and one for its bin."""
        graph = self.neighbours
        lowest = fan_in.minimum(graph, labels)
        tied = take(labels, graph.leaves) == take(lowest, graph.nodes)[:, None]
        rows = jnp.where(tied, graph.leaves[:, :, None], self.bins).min(axis=1)
        return lowest, fan_in.join(graph, rows)
