"""From quotes to moves: the trees of tight edges, and the best path in each.

A type's parent is the type that would take its place in the bin that it leaves. A root has an
arrival to spare, or leaves a bin that nobody would fill.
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
from jaxmatch.engine.offline.weighted.lists import edge_of
from jaxmatch.engine.offline.weighted.market import Floors, Ledger, Market, Moves, Quotes
from jaxmatch.engine.offline.weighted.prices import Price

NO_TICKET = np.uint32(2**32 - 1)
ONE = np.float32(1).view(np.uint32)


class Draw(NamedTuple):
    """How each sequence breaks ties: a seed for the order of edges, and a place for each node."""

    seeds: UInt32[Array, " sequences"]
    bin_places: Int[Array, "bins sequences"]
    type_places: Int[Array, "types sequences"]

    @classmethod
    def of(cls, market: Market, ties: Words | None) -> "Draw":
        bins, types = columns.row_numbers(market.bins), columns.row_numbers(market.types)
        places = jnp.concatenate([bins, market.bin_count + types])
        if ties is not None:
            places = shuffled_bins(ties, places, market.bin_count + market.type_count)
        seeds = jnp.zeros(1, jnp.uint32) if ties is None else ties[0]
        return cls(seeds, places[: market.bins], places[market.bins :])


def best_moves(
    ledger: Ledger,
    held: Any,
    quotes: Quotes,
    floors: Floors,
    open_bins: Bool[Array, "bins sequences"],
    underpriced: Bool[Array, "types sequences"],
    rooted: Bool[Array, "types sequences"],
    draw: Draw,
) -> tuple[Moves, Bool[Array, "bins sequences"]]:
    """The moves, and the open bins that bid for one.

    A path starts at such a bin, or at an `underpriced` type, which is better left unplaced. A
    `rooted` type has an arrival to spare at its price.
    """
    market = ledger.market
    lists, types, spare = market.by_bin, market.types, market.spare_edge
    rounds, ranks = ledger.exits(held, quotes, draw.seeds)
    rounds = materialised(jnp.where(rooted, -1, rounds))
    exits = materialised(jnp.where(rooted, spare, edge_of(ranks, draw.seeds, spare)))
    tight = quotes.prices.each(lists.far).plus(quotes.bids.each(lists.near)).equals(lists.weights)
    earlier = lists.far(rounds) < lists.near(quotes.rounds)
    wanted = materialised(edge_of(lists.first(tight & earlier, draw.seeds), draw.seeds, spare))

    wanted_types = materialised(take(market.edge_types, wanted))
    exit_bins = jnp.minimum(take(market.edge_bins, exits), market.bins - 1)
    parents = jnp.where(exits < spare, columns.read(wanted_types, exit_bins), types)
    parents = jnp.where(parents < types, parents, columns.row_numbers(types))

    bidding = open_bins & (wanted < spare)
    tickets = _tickets(market, quotes.bids.minus(floors.bids), draw.bin_places)
    best = columns.least(tickets, jnp.where(bidding, wanted_types, types), types)
    own = _tickets(market, floors.prices.minus(quotes.prices), draw.type_places)
    best, roots = _best_below(jnp.where(underpriced, jnp.minimum(own, best), best), parents)

    winners = materialised(columns.read(best, roots))
    starts = bidding & (columns.read(winners, jnp.minimum(wanted_types, types - 1)) == tickets)
    return Moves(wanted, exits, roots, starts, (best == winners) & (best < NO_TICKET)), bidding


def _tickets(market: Market, gains: Price, places: Array) -> UInt32[Array, "nodes sequences"]:
    """Distinct words, the least for about the largest gain. Any winner is right, if slower."""
    size = (lax.bitcast_convert_type(gains.rounded() + 1, jnp.uint32) - ONE) << 3
    shift = bit_length(market.bin_count + market.type_count).astype(jnp.uint32)
    return ~size >> shift << shift | places.astype(jnp.uint32)


def _best_below(tickets: Array, parents: Array) -> tuple[Array, Array]:
    """The least ticket in each subtree, and each node's root, by pointer doubling."""

    def double(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        best, above, _ = state
        further = columns.read(above, above)
        best = jnp.minimum(best, columns.least(best, above, len(above)))
        return best, further, (further != above).any()

    return lax.while_loop(lambda state: state[2], double, (tickets, parents, jnp.bool_(True)))[:2]
