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
from jaxmatch.engine.fan_in import WIDTH
from jaxmatch.engine.offline.weighted.market import Ledger, Quotes
from jaxmatch.engine.offline.weighted.prices import Price, least


class _State(NamedTuple):
    round: Int[Array, ""]
    quotes: Quotes
    nearest: Price
    searching: Bool[Array, ""]


def search(
    ledger: Ledger,
    held: Any,
    start: Quotes,
    ceilings: Price,
    awaited: Bool[Array, "bins sequences"],
    thorough: Bool[Array, ""],
) -> tuple[Quotes, Price]:
    """Raise the bids from `start` until the `awaited` ones are final. Also lowers the ceilings.

    `ceilings` are bids under which the matching is known to be stable. A bid's distance below its
    ceiling only grows along a path, so, as in Dijkstra's method, those no further than every bid
    that just rose are final, with their paths. More rounds, for other sequences, change none of
    these. A `thorough` search ignores the ceilings, and ends when no awaited bid rises.
    """
    lists, wide = ledger.market.by_bin, ledger.market.wide

    def one_round(state: _State) -> _State:
        round_, (bids, rounds, _) = state.round + 1, state.quotes
        prices = ledger.least_margins(held, bids).at_most(start.prices).each(materialised)
        losses = least(
            lambda: prices.each(lists.far).minus(lists.weights), lists.least, lists.near, wide
        )
        bids, before = losses.each(jnp.negative).carried().at_least(bids), bids
        rounds = jnp.where(before.below(bids), round_, rounds)

        rose, distances = rounds == round_, ceilings.minus(bids)
        nearest = least(lambda: distances.where(rose), _least_row, jnp.asarray, wide)
        open_ = awaited & jnp.where(thorough, rose, nearest.below(distances))
        searching = (_least_row(jnp.where(open_, 0, 1)) == 0).any()
        return _State(round_, Quotes(bids, rounds, prices), nearest, searching)

    first = _State(jnp.int32(0), start, ceilings.full(awaited.shape[1:], 0), jnp.bool_(True))
    _, quotes, nearest, _ = lax.while_loop(lambda state: state.searching, one_round, first)
    return quotes, ceilings.minus(nearest).carried().at_least(quotes.bids)


def _least_row(values: Int[Array, "bins sequences"]) -> Int[Array, " sequences"]:
    # XLA fuses a short reduction with what it reads, and a long one with nothing.
    return values.reshape(-1, WIDTH, values.shape[1]).min(axis=1).min(axis=0)
