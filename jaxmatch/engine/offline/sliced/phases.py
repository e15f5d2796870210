"""Maximum matching on a sparse graph, with 32 sequences in the bits of each word.

A round of the auction costs as much for a node with nothing to do as for a busy one, and large
sparse graphs need many such rounds. Here a sweep of the whole graph is a few word operations per
edge. A phase grows a breadth-first forest from the types with unplaced arrivals, traces back from
the free bins that it reached, and flips the traced edges. Each phase adds to every matching that
has an augmenting path, so the loop ends, at a maximum, without a cap.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine import fan_in
from jaxmatch.engine.arrays import Table, materialised, static, take
from jaxmatch.engine.arrivals.bits import Words, scramble
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import padded, rounded

EdgeBits = UInt32[Array, "edges words"]
NodeBits = UInt32[Array, "nodes words"]

BLOCK = 32
_BITS = np.arange(BLOCK, dtype=np.uint32)
FAIR_COINS = 8  # Two edges tie on all of them once in 256 times, and then list order decides.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Ends:
    """One end of every edge: the types, or the bins.

    The edges of the padding join a spare type to a spare bin, so their bits stay clear. They are
    in no list, but a node with no edge lists one of them.
    """

    nodes: Int[Table, " edges"]
    places: Int[Table, " edges"]
    lists: fan_in.FanIn
    across: fan_in.FanIn
    place_bits: Int[Table, ""]
    count: int = static()
    digits: int = static()  # At least `place_bits`. Only the types need it.

    @classmethod
    def of(
        cls, nodes: Int[np.ndarray, " edges"], others: Int[np.ndarray, " edges"], count: int
    ) -> "Ends":
        order, offsets = np.argsort(nodes, kind="stable"), offsets_of(np.bincount(nodes))
        places = np.empty_like(nodes)
        places[order] = np.arange(len(nodes)) - offsets[owners_of(offsets)]
        edges, count = rounded(len(nodes) + 1), max(count, rounded(len(offsets)))
        lists = fan_in.fan_in(offsets, order, fan_in.close_shapes(count, offsets), len(nodes))
        others = padded(others, edges, fill=others.max(initial=-1) + 1)
        across = lists._replace(leaves=others[lists.leaves])
        nodes, bits = (
            padded(nodes, edges, fill=len(offsets) - 1),
            int(places.max(initial=0)).bit_length(),
        )
        return cls(nodes, padded(places, edges), lists, across, np.array(bits), count, bits | 1)

    def spread(self, bits: NodeBits) -> EdgeBits:
        """Each node's bits, on its edges."""
        return take(bits, self.nodes)

    def any(self, bits: EdgeBits) -> NodeBits:
        """The union of each node's edges."""
        return _union(self.lists, bits)

    def any_neighbour(self, bits: NodeBits) -> NodeBits:
        """The union of each node's neighbours."""
        return _union(self.across, bits)

    def one(self, bits: EdgeBits, salt: UInt32[Array, " words"], coins: int) -> EdgeBits:
        """Keep one edge of each node that has any, by knock-out.

        The first `coins` rounds toss a coin for each edge. The others split the edges by one bit
        of their place in the node's list, and toss a coin for the node. With no `coins`, all
        sequences see the same tosses.
        """
        edges = jnp.arange(len(self.nodes), dtype=jnp.int32)

        def knock_out(round_: Array, bits: EdgeBits) -> EdgeBits:
            tossers = jnp.where(round_ < coins, edges, self.nodes).astype(jnp.uint32)
            split = (self.places >> jnp.maximum(round_ - coins, 0) & 1) * (round_ >= coins)
            heads = scramble(scramble(tossers)[:, None] ^ scramble(salt + round_.astype("uint32")))
            heads = heads if coins else -(heads & 1)
            favoured = materialised(bits & (heads ^ -split[:, None].astype(jnp.uint32)))
            return favoured | bits & ~self.spread(self.any(favoured))

        return lax.fori_loop(np.int32(0), coins + self.place_bits, knock_out, bits)


class SlicedGraph(NamedTuple):
    """Both ends of the edges."""

    types: Ends
    bins: Ends

    @classmethod
    def of(cls, core: Core, types: int, bins: int) -> "SlicedGraph":
        of_bins = dataclasses.replace(Ends.of(core.edge_bins, core.edge_types, bins), digits=0)
        return cls(Ends.of(core.edge_types, core.edge_bins, types), of_bins)


class _Matching(NamedTuple):
    phase: UInt32[Array, ""]
    used: EdgeBits
    unplaced: tuple[NodeBits, ...]
    growing: Bool[Array, ""]


class _Search(NamedTuple):
    frontier: NodeBits
    types: NodeBits
    bins: NodeBits
    offers: EdgeBits
    parity: UInt32[Array, ""]
    odd_types: NodeBits
    odd_bins: NodeBits


def matched_edges(
    graph: SlicedGraph, counts: Int[Array, "types sequences"], ties: Words | None
) -> EdgeBits:
    """The edges of a maximum matching in each sequence.

    A word draws its coins from its first sequence's `ties`. So under `ties` a batch must start at a
    multiple of `BLOCK` for its matchings not to depend on the batch size.
    """
    digits = graph.types.digits + 1
    counts = materialised(jnp.minimum(counts, 2**digits - 1))
    unplaced = tuple(_sliced(counts >> digit & 1) for digit in range(digits))
    used = jnp.zeros((len(graph.types.nodes), unplaced[0].shape[1]), jnp.uint32)
    seeds, coins = (used[0], 0) if ties is None else (ties[0][::BLOCK], FAIR_COINS)

    def phase(state: _Matching) -> _Matching:
        roots = materialised(
            lax.reduce(jnp.stack(state.unplaced), np.uint32(0), lax.bitwise_or, (0,))
        )
        salts = [scramble(scramble(seeds + state.phase) + np.uint32(use)) for use in range(3)]
        offers, entries = _forest(graph, state.used, roots)
        offers = graph.bins.one(offers, salts[0], coins)
        entries = graph.types.one(entries, salts[1], coins)
        requests, asked = _traced(graph, offers, entries, ~graph.bins.any(state.used))
        used = state.used & ~(entries & graph.types.spread(asked))
        used |= graph.types.one(requests, salts[2], coins)
        borrow, unplaced = asked & roots, []
        for digit in state.unplaced:
            unplaced.append(digit ^ borrow)
            borrow &= ~digit
        return _Matching(state.phase + 1, used, tuple(unplaced), asked.any())

    start = _Matching(jnp.uint32(0), used, unplaced, jnp.bool_(True))
    return lax.while_loop(lambda state: state.growing, phase, start).used


def _forest(graph: SlicedGraph, used: EdgeBits, roots: NodeBits) -> tuple[EdgeBits, EdgeBits]:
    """The edges by which the search first reaches each bin, and each type that is not a root."""
    types, bins = graph

    def grow(search: _Search) -> _Search:
        new_bins = materialised(bins.any_neighbour(search.frontier) & ~search.bins)
        offered = types.spread(search.frontier) & bins.spread(new_bins)
        new_types = materialised(types.any(used & bins.spread(new_bins)) & ~search.types)
        return _Search(
            new_types,
            search.types | new_types,
            search.bins | new_bins,
            search.offers | offered,
            ~search.parity,
            search.odd_types | new_types & search.parity,
            search.odd_bins | new_bins & search.parity,
        )

    no_edges, no_types = jnp.zeros_like(used), jnp.zeros_like(roots)
    no_bins = bins.any(no_edges)
    start = _Search(roots, roots, no_bins, no_edges, jnp.uint32(0), no_types, no_bins)
    done = lax.while_loop(lambda search: search.frontier.any(), grow, start)
    # A type's bins are reached on its own level or on the next, so parity tells which came first.
    level = ~(types.spread(done.odd_types) ^ bins.spread(done.odd_bins))
    return done.offers, used & level & types.spread(done.types & ~roots)


def _traced(
    graph: SlicedGraph, offers: EdgeBits, entries: EdgeBits, free: NodeBits
) -> tuple[EdgeBits, NodeBits]:
    """The offers on the way up from the free bins, and the types that they come from.

    Such a type takes one of the bins that ask for it and gives up the bin it was entered by,
    which asks in turn. A root gives up nothing, so the matching grows.
    """

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        bins, asking, asked = state
        types = materialised(graph.types.any(offers & graph.bins.spread(bins)) & ~asked)
        return graph.bins.any(entries & graph.types.spread(types)), asking | bins, asked | types

    start = (free, free, graph.types.any(jnp.zeros_like(offers)))
    _, asking, asked = lax.while_loop(lambda state: state[0].any(), climb, start)
    return offers & graph.bins.spread(asking), asked


def _union(lists: fan_in.FanIn, bits: UInt32[Array, "items words"]) -> NodeBits:
    for table in (lists.leaves, *lists.joins):
        bits = lax.reduce(take(materialised(bits), table), np.uint32(0), lax.bitwise_or, (1,))
    return materialised(bits)


def _sliced(flags: Int[Array, "rows sequences"]) -> UInt32[Array, "rows words"]:
    whole = jnp.pad(flags, ((0, 0), (0, -flags.shape[1] % BLOCK))).astype(jnp.uint32)
    return (whole.reshape(len(flags), -1, BLOCK) << _BITS).sum(axis=2, dtype=jnp.uint32)


def unsliced(bits: NodeBits) -> UInt32[Array, "nodes sequences"]:
    """Each bit as a 0 or a 1 in its own sequence."""
    return (bits[:, :, None] >> _BITS & 1).reshape(len(bits), -1)


def owners(graph: SlicedGraph, used: EdgeBits, types: int) -> Int[Array, "bins sequences"]:
    """Each bin's owner, or `types` if it is free, read off one binary digit at a time."""
    codes = (types - graph.types.nodes).astype(jnp.uint32)[:, None]
    digits = lax.map(
        lambda digit: graph.bins.any(used & -(codes >> digit & 1)),
        jnp.arange(types.bit_length(), dtype=jnp.uint32),
    )
    total = sum(unsliced(bits) << place for place, bits in enumerate(digits))
    return types - jnp.asarray(total).astype(jnp.int32)
