"""From the duals to augmenting paths: the forest of tight edges, and the best path in each tree.

An edge is tight if its type's price and its bin's bid add up to its weight. Each bin picks a tight
edge on which to gain an arrival (`wanted`), and each type a tight matched edge on which to lose one
(`exits`). A type's parent is the type that would replace it in the bin that it leaves. A root has
an unplaced arrival, or leaves a bin that no type would refill. Trees share no node, so one path in
each can be augmented at the same time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import bit_length, materialised, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.offline.weighted.adjacency import edge_of
from jaxmatch.engine.offline.weighted.graph import (
    AugmentingPaths,
    Duals,
    Floors,
    Primal,
    WeightedGraph,
)
from jaxmatch.engine.offline.weighted.prices import Price

NO_TICKET = np.uint32(2**32 - 1)
ONE = np.float32(1).view(np.uint32)  # The bits of 1.0. Positive floats order as their bits do.


class TieBreaks(NamedTuple):
    """For each sequence, a seed for the order of the edges, and a distinct rank for each node."""

    seeds: UInt32[Array, " sequences"]
    bin_ranks: Int[Array, "bins sequences"]
    type_ranks: Int[Array, "types sequences"]

    @classmethod
    def of(cls, graph: WeightedGraph, ties: Words | None) -> "TieBreaks":
        bins, types = columns.row_numbers(graph.bins), columns.row_numbers(graph.types)
        ranks = jnp.concatenate([bins, graph.bin_count + types])
        if ties is not None:
            ranks = shuffled_bins(ties, ranks, graph.bin_count + graph.type_count)
        seeds = jnp.zeros(1, jnp.uint32) if ties is None else ties[0]
        return cls(seeds, ranks[: graph.bins], ranks[graph.bins :])


def best_paths(
    primal: Primal,
    matching: Any,
    duals: Duals,
    floors: Floors,
    open_bins: Bool[Array, "bins sequences"],
    underpriced: Bool[Array, "types sequences"],
    rooted: Bool[Array, "types sequences"],
    tie_breaks: TieBreaks,
) -> tuple[AugmentingPaths, Bool[Array, "bins sequences"]]:
    """One path in each tree, and the bins that bid: those with room and a wanted edge.

    A path starts at a bidding bin, or at an `underpriced` type. Such a type's price is below its
    floor, so one of its arrivals is better left unplaced. A `rooted` type has an unplaced arrival.
    """
    graph = primal.graph
    lists, types, spare = graph.by_bin, graph.types, graph.spare_edge
    # Each node picks one tight edge to a node that the search labelled earlier.
    rounds, ranks = primal.exits(matching, duals, tie_breaks.seeds)
    rounds = materialised(jnp.where(rooted, -1, rounds))
    exits = materialised(jnp.where(rooted, spare, edge_of(ranks, tie_breaks.seeds, spare)))
    tight = duals.prices.each(lists.far).plus(duals.bids.each(lists.near)).equals(lists.weights)
    earlier = lists.far(rounds) < lists.near(duals.rounds)
    ranks = lists.first(tight & earlier, tie_breaks.seeds)
    wanted = materialised(edge_of(ranks, tie_breaks.seeds, spare))

    wanted_types = materialised(take(graph.edge_types, wanted))
    exit_bins = jnp.minimum(take(graph.edge_bins, exits), graph.bins - 1)
    parents = jnp.where(exits < spare, columns.read(wanted_types, exit_bins), types)
    parents = jnp.where(parents < types, parents, columns.row_numbers(types))

    # In each tree, the path from the node with the least ticket up to the root wins.
    bidding = open_bins & (wanted < spare)
    tickets = _tickets(graph, duals.bids.minus(floors.bids), tie_breaks.bin_ranks)
    best = columns.least(tickets, jnp.where(bidding, wanted_types, types), types)
    own = _tickets(graph, floors.prices.minus(duals.prices), tie_breaks.type_ranks)
    best, roots = _subtree_minima(jnp.where(underpriced, jnp.minimum(own, best), best), parents)

    winners = materialised(columns.read(best, roots))
    starts = bidding & (columns.read(winners, jnp.minimum(wanted_types, types - 1)) == tickets)
    on_path = (best == winners) & (best < NO_TICKET)
    return AugmentingPaths(wanted, exits, roots, starts, on_path), bidding


def _tickets(graph: WeightedGraph, gains: Price, ranks: Array) -> UInt32[Array, "nodes sequences"]:
    """Distinct sort keys, with the rounded gain in the high bits and `ranks` in the low ones.

    The least key has about the largest gain. Rounding can cost more phases, but never optimality.
    """
    size = (lax.bitcast_convert_type(gains.rounded() + 1, jnp.uint32) - ONE) << 3
    shift = bit_length(graph.bin_count + graph.type_count).astype(jnp.uint32)
    return ~size >> shift << shift | ranks.astype(jnp.uint32)


def _subtree_minima(tickets: Array, parents: Array) -> tuple[Array, Array]:
    """The least ticket in each subtree, and each node's root, by pointer doubling."""

    def double(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        best, above, _ = state
        further = columns.read(above, above)
        best = jnp.minimum(best, columns.least(best, above, len(above)))
        return best, further, (further != above).any()

    return lax.while_loop(lambda state: state[2], double, (tickets, parents, jnp.bool_(True)))[:2]
