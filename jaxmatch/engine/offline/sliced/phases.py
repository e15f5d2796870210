"""Maximum matching by phases of breadth-first search, as in Hopcroft and Karp, but bit-sliced.

Every node and edge has one bit for each sequence, so a sweep of the graph takes a few word
operations per edge for 32 sequences. That beats the auction on large sparse graphs, where the
auction needs many rounds and most of its nodes are idle.

A phase grows a breadth-first forest from all types with unplaced arrivals, traces back from the
free bins that it reached, and flips the traced edges. Unlike Hopcroft and Karp's, the search goes
on past the shortest paths. The invariant is that the set edges form a matching, and that a placed
arrival stays placed. A phase enlarges every matching that has an augmenting path, so the loop ends
without a cap, and by Berge's lemma at a maximum.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.arrays import bit_length, materialised, take
from jaxmatch.engine.arrivals.bits import Words, scramble
from jaxmatch.engine.columns import row_numbers
from jaxmatch.engine.offline.sliced.adjacency import BitAdjacency, EdgeBits, NodeBits, SlicedGraph
from jaxmatch.engine.offline.sliced.words import BLOCK, anywhere, packed, union

FAIR_COINS = 8  # Two edges tie on all of them once in 256 times, and then list order decides.
COIN_SHIFTS = 4096
LEVEL_DIGITS = 4

Levels = UInt32[Array, "digits nodes words"]
Pick = Callable[[BitAdjacency, EdgeBits, Int[Array, ""]], EdgeBits]
"""Keeps one set edge of each node. The last argument numbers the call, to vary the coins."""


class _Matching(NamedTuple):
    """`used` marks the matched edges, and `unplaced` counts each type's arrivals in binary."""

    phase: Int[Array, ""]
    used: EdgeBits
    free: NodeBits
    unplaced: UInt32[Array, "digits types words"]
    growing: UInt32[Array, " words"]  # The sequences whose last phase found a path.


class _Search(NamedTuple):
    """The nodes reached so far, and whether the last level added any."""

    types: NodeBits
    bins: NodeBits
    growing: Bool[Array, ""]


def matched_edges(
    graph: SlicedGraph, counts: Int[Array, "types sequences"], ties: Words | None
) -> EdgeBits:
    """The edges of a maximum matching in each sequence, in the types' slots.

    The 32 sequences of a word draw their random bits from the `ties` of the first. So with `ties`,
    a batch must start at a multiple of `BLOCK`, or its matchings would depend on the batch size.
    """
    types, bins = graph.types, graph.bins
    pick = _in_order if ties is None else _at_random(graph, ties)

    def phase(state: _Matching) -> _Matching:
        roots = union(state.unplaced) & state.growing
        search, level_edges = _forest(graph, state, roots)
        # The search entered a type by those of its matched edges that are not level edges.
        entries = state.used & types.on_rows(search.types) & ~types.from_twins(level_edges)
        # Keep one parent edge for each bin and for each type, which leaves a forest.
        parents = types.from_twins(pick(bins, level_edges, 3 * state.phase))
        entries = pick(types, entries, 3 * state.phase + 1)
        path_bins, path_types = _traced(graph, parents, bins.from_twins(entries), state.free)
        taken = pick(types, parents & types.of_neighbours(path_bins), 3 * state.phase + 2)
        used = state.used & ~(entries & types.on_rows(path_types)) | taken
        # Subtract 1, in binary, from the count of each root that gained a bin.
        _, unplaced = lax.scan(
            lambda borrow, digit: (borrow & ~digit, digit ^ borrow),
            path_types & roots,
            state.unplaced,
        )
        free = ~bins.any(bins.from_twins(used))
        return _Matching(state.phase + 1, used, free, unplaced, anywhere(free ^ state.free))

    unplaced = packed(counts, graph.digits)
    used = jnp.zeros((*types.others.shape, unplaced.shape[2]), jnp.uint32)
    free = ~jnp.zeros((bins.count, unplaced.shape[2]), jnp.uint32)
    start = _Matching(jnp.int32(0), used, free, unplaced, free[0])
    return lax.while_loop(lambda state: state.growing.any(), phase, start).used


def _forest(graph: SlicedGraph, matching: _Matching, roots: NodeBits) -> tuple[_Search, EdgeBits]:
    """Search breadth-first from `roots`. Gives the nodes reached, and the level edges.

    A bin has the level of the types that first reach it, and the edges between them are its level
    edges. They are given in the bins' slots. Marking them at each level would write to every edge.
    Instead, each node records its level in a Gray code, so that a level changes one digit, and the
    codes of an edge's ends are compared after each block of 2^`LEVEL_DIGITS` − 1 levels.
    """
    types, bins = graph.types, graph.bins

    def grow(state: tuple[Array, _Search, Levels, Levels]) -> tuple[Array, _Search, Levels, Levels]:
        level, search, type_codes, bin_codes = state
        reached = materialised(bins.any(bins.of_neighbours(search.types)))
        entered = types.any(matching.used & types.of_neighbours(reached))
        digit = bit_length(level & -level) - 1
        codes = _flipped(type_codes, digit, search.types), _flipped(bin_codes, digit, reached)
        growing = anywhere(reached ^ search.bins).any()
        return level + 1, _Search(search.types | entered, reached, growing), *codes

    def search_block(state: tuple[_Search, EdgeBits]) -> tuple[_Search, EdgeBits]:
        before, level_edges = state
        blank = [jnp.zeros((LEVEL_DIGITS, *a.shape), jnp.uint32) for a in (roots, before.bins)]
        _, search, type_codes, bin_codes = lax.while_loop(
            lambda state: (state[0] < 2**LEVEL_DIGITS) & state[1].growing,
            grow,
            (jnp.int32(1), before, blank[0], blank[1]),
        )
        places = types.count * row_numbers(LEVEL_DIGITS)[:, :, None] + bins.others
        theirs = take(type_codes.reshape(-1, roots.shape[1]), materialised(places))
        ours = materialised(jnp.take(bin_codes, bins.nodes, axis=1, mode="clip"))
        apart = union(theirs ^ ours[:, None])
        return search, level_edges | ~apart & materialised(bins.on_rows(search.bins & ~before.bins))

    no_bins = jnp.zeros_like(matching.free)
    no_edges = jnp.zeros((*bins.others.shape, roots.shape[1]), jnp.uint32)
    start = _Search(roots, no_bins, jnp.bool_(True)), no_edges
    return lax.while_loop(lambda state: state[0].growing, search_block, start)


def _flipped(codes: Levels, digit: Int[Array, ""], nodes: NodeBits) -> Levels:
    """`codes`, with one digit flipped for the given `nodes`."""
    old = lax.dynamic_index_in_dim(codes, digit, keepdims=False)
    return lax.dynamic_update_index_in_dim(codes, old ^ nodes, digit, 0)


def _traced(
    graph: SlicedGraph, parents: EdgeBits, entries: EdgeBits, free: NodeBits
) -> tuple[NodeBits, NodeBits]:
    """The bins and the types on the forest's paths from the free bins up to the roots.

    `parents` holds the edge from each bin to its parent type, and `entries` the matched edge from
    each type to its parent bin. Each type on a path will take one of its child bins and give up its
    parent bin. A root gives up nothing, so the matching grows.
    """
    types, bins = graph.types, graph.bins

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        path_types = materialised(types.any(parents & types.of_neighbours(state[0])))
        path_bins = materialised(free | bins.any(entries & bins.of_neighbours(path_types)))
        return path_bins, path_types, anywhere(path_bins ^ state[0]).any()

    start = free, jnp.zeros((types.count, free.shape[1]), jnp.uint32), jnp.bool_(True)
    return lax.while_loop(lambda state: state[2], climb, start)[:2]


def _in_order(side: BitAdjacency, bits: EdgeBits, number: Array) -> EdgeBits:
    return side.last_of(bits)


def _at_random(graph: SlicedGraph, ties: Words) -> Pick:
    """A random `Pick`, by knock-out: a node's edges that toss tails drop out, unless all do.

    The coins are tossed once, and each round reads them at a different offset.
    """
    slots = max(side.others.size for side in (graph.types, graph.bins)) + COIN_SHIFTS
    numbers = scramble(jnp.arange(slots, dtype=jnp.uint32))[:, None]
    coins = scramble(scramble(numbers ^ ties[0][::BLOCK]) + ties[1][::BLOCK])

    def pick(side: BitAdjacency, bits: EdgeBits, number: Array) -> EdgeBits:
        rounds = jnp.maximum(FAIR_COINS, side.degree_bits + 3)

        def knock_out(round_: Array, bits: EdgeBits) -> EdgeBits:
            shift = scramble((64 * number + round_).astype(jnp.uint32)) % COIN_SHIFTS
            heads = lax.dynamic_slice_in_dim(coins, shift, side.others.size).reshape(bits.shape)
            any_heads = materialised(side.on_rows(materialised(side.any(bits & heads))))
            return bits & (heads | ~any_heads)

        return side.last_of(lax.fori_loop(np.int32(0), rounds, knock_out, bits))

    return pick
