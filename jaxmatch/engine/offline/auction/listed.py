"""The auction on a listed graph, which all lanes share."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.engine import columns as lanes
from jaxmatch.engine import fan_in
from jaxmatch.engine.arrays import static, stored, take
from jaxmatch.engine.arrivals.bits import Words, scramble, threefry
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.offline.auction.rounds import open_auction, run_auction
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.labels import DEAD

WORD_BITS = 32
Choice = tuple[Int[Array, "types lanes"], Int[Array, "types lanes"]]


class Shuffle(NamedTuple):
    """Each lane's own numbering of the bins, its inverse, and random bits for each type."""

    places: Int[Array, "bins lanes"]
    bins: Int[Array, "bins lanes"]
    seeds: UInt32[Array, "types lanes"]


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
        """The owner of each bin in a maximum matching, or the number of types.

        With `ties`, each lane shuffles its types and bins afresh.
        """
        state = open_auction(self.types, self.bins, counts.shape[1])
        priority = shuffle = None
        if ties is not None:
            priority, _ = threefry(ties, lanes.row_numbers(self.types), 0)
            numbers = lanes.row_numbers(self.bins)
            places = shuffled_bins(ties, numbers, self.bins)
            bins = lanes.least(jnp.broadcast_to(numbers, places.shape), places, self.bins)
            shuffle = Shuffle(places, stored(bins), scramble(priority))
        # No label exceeds the round, so labels fit beside a bin's number until this one.
        pause_at = 2 ** (WORD_BITS - self.bins.bit_length()) - 2
        choose = partial(self._choose_packed, shuffle)
        if pause_at > self.bins:
            return run_auction(state, counts, choose, priority).owners
        state = run_auction(state, counts, choose, priority, pause_at)
        return run_auction(state, counts, self._choose_deep, priority).owners

    def _choose_packed(
        self, shuffle: Shuffle | None, labels: Int[Array, "bins lanes"], round_: Array
    ) -> Choice:
        """One pass over words that hold a label above a bin's number.

        Each type flips the number's bits in its own way, so that few bid for the same bin.
        """
        graph, shift = self.neighbours, self.bins.bit_length()
        mask, dead = np.uint32(2**shift - 1), 2 ** (WORD_BITS - shift) - 1
        numbers = lanes.row_numbers(self.bins) if shuffle is None else shuffle.places
        words = stored((jnp.minimum(labels, dead) << shift | numbers).astype(jnp.uint32))

        seeds = lanes.row_numbers(self.types) if shuffle is None else shuffle.seeds
        flips = stored(
            scramble((round_ * self.types).astype("uint32") + seeds.astype("uint32")) & mask
        )
        if shuffle is None:  # Within a row, the bin of lowest degree still wins.
            rows = take(words, graph.leaves).min(axis=1) ^ take(flips, graph.nodes)
        else:
            rows = (take(words, graph.leaves) ^ fan_in.rows_at(flips, graph.nodes)).min(axis=1)
        best = fan_in.join(graph, rows)
        lowest = (best >> shift).astype(jnp.int32)
        wanted = ((best ^ flips) & mask).astype(jnp.int32)
        wanted = wanted if shuffle is None else lanes.read(shuffle.bins, wanted)
        return jnp.where(lowest == dead, DEAD, lowest), wanted

    def _choose_deep(self, labels: Int[Array, "bins lanes"], round_: Array) -> Choice:
        """One pass for the lowest label, of any size, and one for a bin that has it."""
        graph = self.neighbours
        lowest = fan_in.minimum(graph, labels)
        tied = take(labels, graph.leaves) == take(lowest, graph.nodes)[:, None]
        rows = jnp.where(tied, graph.leaves[:, :, None], self.bins).min(axis=1)
        return lowest, fan_in.join(graph, rows)
