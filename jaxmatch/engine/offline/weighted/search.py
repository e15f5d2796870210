"""The lowest bids under which every placed arrival stays where it is, by Bellman and Ford.

A bin bids the most that it would gain from a neighbour. A type's price is its floor if it has an
arrival to spare, and otherwise the least that it would lose by leaving a bin. The matching is the
heaviest on the nodes that it uses, so no cycle gains, and the bids settle.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import materialised
from jaxmatch.engine.offline.weighted.market import Ledger, Quotes
from jaxmatch.engine.offline.weighted.prices import BEYOND, Price, least


class _State(NamedTuple):
    round: Int[Array, ""]
    quotes: Quotes
    settled: Price
    searching: Bool[Array, " sequences"]


def search(
    ledger: Ledger,
    held: Any,
    start: Quotes,
    ceilings: Price,
    awaited: Bool[Array, "bins sequences"],
    searching: Bool[Array, " sequences"],
    thorough: Bool[Array, ""],
) -> tuple[Quotes, Price]:
    """Raise the bids from `start`. Returns the quotes, and lower ceilings.

    `ceilings` are bids under which the matching is known to be stable. A bid's distance below its
    ceiling only grows along a path, as in Dijkstra's method: bids nearer than any that just rose
    are final. Unless `thorough`, a sequence stops as soon as its `awaited` bids are.
    """
    lists, wide = ledger.market.by_bin, ledger.market.wide
    beyond = Price.full((), BEYOND)

    def one_round(state: _State) -> _State:
        round_, (bids, bid_rounds, prices, price_rounds) = state.round + 1, state.quotes
        margins = ledger.least_margins(held, bids)
        fell = margins.below(prices) & state.searching
        prices = margins.where(fell, prices).each(materialised)

        losses = least(
            lambda: prices.each(lists.far).minus(lists.weights), lists.least, lists.near, wide
        )
        gains = losses.each(jnp.negative).carried()
        rose = bids.below(gains) & state.searching
        bids = gains.where(rose, bids)

        distances = ceilings.minus(bids)
        nearest = least(
            lambda: distances.where(rose, beyond), lambda words: words.min(0), jnp.asarray, wide
        )
        open_ = jnp.where(thorough, rose, awaited & nearest.below(distances))
        quotes = Quotes(
            bids, jnp.where(rose, round_, bid_rounds), prices, jnp.where(fell, round_, price_rounds)
        )
        return _State(round_, quotes, nearest.where(state.searching, state.settled), open_.any(0))

    first = _State(jnp.int32(0), start, Price.full(searching.shape, BEYOND), searching)
    _, quotes, settled, _ = lax.while_loop(lambda state: state.searching.any(), one_round, first)
    lowered = ceilings.minus(settled).carried()
    return quotes, quotes.bids.where(lowered.below(quotes.bids), lowered)
