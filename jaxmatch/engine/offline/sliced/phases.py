"""Maximum matching on a sparse graph, with a bit for each sequence.

A round of the auction costs as much for a node with nothing to do as for a busy one, and large
sparse graphs need many such rounds. Here a sweep of the whole graph is a few word operations per
edge. A phase grows a breadth-first forest from the types with unplaced arrivals, traces back from
the free bins that it reached, and flips the traced edges. Each phase adds to every matching that
has an augmenting path, so the loop ends, at a maximum, without a cap.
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
from jaxmatch.engine.offline.sliced.ends import EdgeBits, Ends, NodeBits, SlicedGraph
from jaxmatch.engine.offline.sliced.words import BLOCK, anywhere, packed, union

FAIR_COINS = 8  # Two edges tie on all of them once in 256 times, and then list order decides.
COIN_SHIFTS = 4096
LEVEL_DIGITS = 4

Levels = UInt32[Array, "digits nodes words"]
Pick = Callable[[Ends, EdgeBits, Int[Array, ""]], EdgeBits]
"""Keeps one edge of each node that has any. No two picks of a solve have the same number."""


class _Matching(NamedTuple):
    phase: Int[Array, ""]
    used: EdgeBits
    free: NodeBits
    unplaced: UInt32[Array, "digits types words"]
    growing: UInt32[Array, " words"]  # The other sequences are done, and search no more.


class _Search(NamedTuple):
    """The nodes reached so far, and whether the last level added any."""

    types: NodeBits
    bins: NodeBits
    growing: Bool[Array, ""]


def matched_edges(
    graph: SlicedGraph, counts: Int[Array, "types sequences"], ties: Words | None
) -> EdgeBits:
    """The edges of a maximum matching in each sequence, in the types' slots.

    A word draws its coins from its first sequence's `ties`. So under `ties` a batch must start at a
    multiple of `BLOCK` for its matchings not to depend on the batch size.
    """
    types, bins = graph.types, graph.bins
    pick = _in_order if ties is None else _at_random(graph, ties)

    def phase(state: _Matching) -> _Matching:
        roots = union(state.unplaced) & state.growing
        search, offers = _forest(graph, state, roots)
        # A type's own bins are on its level, unless it was entered by them.
        entries = state.used & types.own(search.types) & ~types.turned(offers)
        offers = types.turned(pick(bins, offers, 3 * state.phase))
        entries = pick(types, entries, 3 * state.phase + 1)
        asking, asked = _traced(graph, offers, bins.turned(entries), state.free)
        taken = pick(types, offers & types.across(asking), 3 * state.phase + 2)
        used = state.used & ~(entries & types.own(asked)) | taken
        _, unplaced = lax.scan(
            lambda borrow, digit: (borrow & ~digit, digit ^ borrow), asked & roots, state.unplaced
        )
        free = ~bins.any(bins.turned(used))
        return _Matching(state.phase + 1, used, free, unplaced, anywhere(free ^ state.free))

    unplaced = packed(counts, graph.digits)
    used = jnp.zeros((*types.others.shape, unplaced.shape[2]), jnp.uint32)
    free = ~jnp.zeros((bins.count, unplaced.shape[2]), jnp.uint32)
    start = _Matching(jnp.int32(0), used, free, unplaced, free[0])
    return lax.while_loop(lambda state: state.growing.any(), phase, start).used


def _forest(graph: SlicedGraph, matching: _Matching, roots: NodeBits) -> tuple[_Search, EdgeBits]:
    """Search level by level, and give the edges by which each bin is first reached.

    Those are the edges within a level. So that no step writes to every edge, nodes note their
    level in a Gray code, of which a step changes one digit, and the codes are compared afterwards.
    """
    types, bins = graph.types, graph.bins

    def grow(state: tuple[Array, _Search, Levels, Levels]) -> tuple[Array, _Search, Levels, Levels]:
        level, search, type_codes, bin_codes = state
        reached = materialised(bins.any(bins.across(search.types)))
        entered = types.any(matching.used & types.across(reached))
        digit = bit_length(level & -level) - 1
        codes = _flipped(type_codes, digit, search.types), _flipped(bin_codes, digit, reached)
        growing = anywhere(reached ^ search.bins).any()
        return level + 1, _Search(search.types | entered, reached, growing), *codes

    def use_up_codes(state: tuple[_Search, EdgeBits]) -> tuple[_Search, EdgeBits]:
        before, offers = state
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
        return search, offers | ~apart & materialised(bins.own(search.bins & ~before.bins))

    no_bins = jnp.zeros_like(matching.free)
    no_offers = jnp.zeros((*bins.others.shape, roots.shape[1]), jnp.uint32)
    start = _Search(roots, no_bins, jnp.bool_(True)), no_offers
    return lax.while_loop(lambda state: state[0].growing, use_up_codes, start)


def _flipped(codes: Levels, digit: Int[Array, ""], nodes: NodeBits) -> Levels:
    old = lax.dynamic_index_in_dim(codes, digit, keepdims=False)
    return lax.dynamic_update_index_in_dim(codes, old ^ nodes, digit, 0)


def _traced(
    graph: SlicedGraph, offers: EdgeBits, entries: EdgeBits, free: NodeBits
) -> tuple[NodeBits, NodeBits]:
    """The bins and the types on the way up from the free bins.

    Such a type takes one of the bins that ask for it and gives up the bin it was entered by,
    which asks in turn. A root gives up nothing, so the matching grows.
    """
    types, bins = graph.types, graph.bins

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        asked = materialised(types.any(offers & types.across(state[0])))
        asking = materialised(free | bins.any(entries & bins.across(asked)))
        return asking, asked, anywhere(asking ^ state[0]).any()

    start = free, jnp.zeros((types.count, free.shape[1]), jnp.uint32), jnp.bool_(True)
    return lax.while_loop(lambda state: state[2], climb, start)[:2]


def _in_order(ends: Ends, bits: EdgeBits, number: Array) -> EdgeBits:
    return ends.last_of(bits)


def _at_random(graph: SlicedGraph, ties: Words) -> Pick:
    """Picks by knock-out. Coins are tossed once, and each round reads them at its own shift."""
    slots = max(ends.others.size for ends in (graph.types, graph.bins)) + COIN_SHIFTS
    numbers = scramble(jnp.arange(slots, dtype=jnp.uint32))[:, None]
    coins = scramble(scramble(numbers ^ ties[0][::BLOCK]) + ties[1][::BLOCK])

    def pick(ends: Ends, bits: EdgeBits, number: Array) -> EdgeBits:
        rounds = jnp.maximum(FAIR_COINS, ends.degree_bits + 3)

        def knock_out(round_: Array, bits: EdgeBits) -> EdgeBits:
            shift = scramble((64 * number + round_).astype(jnp.uint32)) % COIN_SHIFTS
            heads = lax.dynamic_slice_in_dim(coins, shift, ends.others.size).reshape(bits.shape)
            return bits & (heads | ~materialised(ends.own(materialised(ends.any(bits & heads)))))

        return ends.last_of(lax.fori_loop(np.int32(0), rounds, knock_out, bits))

    return pick
