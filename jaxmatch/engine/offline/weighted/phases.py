"""Searches and moves in turn, until the quotes prove the matching optimal."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.offline.weighted.forest import Draw, best_moves
from jaxmatch.engine.offline.weighted.market import BinValues, Ledger, Quotes, TypeValues
from jaxmatch.engine.offline.weighted.prices import BEYOND, HIGH_LIMIT, Price
from jaxmatch.engine.offline.weighted.search import search

PATIENCE = 24
"""About the phases that the stages with floors take. Stage 0 gives way if it would need more."""


class _State(NamedTuple):
    held: Any
    unplaced: TypeValues
    room: BinValues
    ceilings: Price
    unsolved: Bool[Array, " sequences"]
    running: Bool[Array, " sequences"]


def heaviest(ledger: Ledger, counts: TypeValues, ties: Words | None) -> Any:
    """The ledger's record of a heaviest matching. No sequence's depends on the others."""
    market, width = ledger.market, counts.shape[1]
    draw = Draw.of(market, ties)

    def run_stage(stage: Int[Array, ""], state: _State) -> _State:
        type_floors = market.type_floors.each(lambda table: jnp.asarray(table)[stage])
        bin_floors = market.bin_floors.each(lambda table: jnp.asarray(table)[stage])
        last = stage == market.stages

        def phase(state: _State) -> _State:
            held, unplaced, room, ceilings, unsolved, running = state
            start = Quotes(
                bin_floors.each(lambda floors: jnp.broadcast_to(floors, room.shape)),
                jnp.zeros_like(room),
                type_floors.where(unplaced > 0, Price.full((), BEYOND)),
                jnp.zeros_like(unplaced),
            )
            open_bins = (room > 0) & running
            # Floors make the ceilings void.
            quotes, ceilings = search(ledger, held, start, ceilings, open_bins, running, stage > 0)
            underpriced = quotes.prices.below(type_floors) & running
            floors = type_floors, bin_floors
            moves, bidding = best_moves(ledger, held, quotes, floors, open_bins, underpriced, draw)
            held = ledger.moved(held, moves, unplaced, room)
            placed, filled = ledger.loads(held)
            room = market.capacities - filled

            wanting = jnp.where(bidding, jnp.minimum(room, 2 * PATIENCE), 0).sum(0, dtype=jnp.int32)
            unsettled = (wanting > 0) | underpriced.any(0)
            slow = wanting > PATIENCE * moves.starts.sum(0, dtype=jnp.int32)
            unsolved = jnp.where(running & (stage == 0), unsettled, unsolved)
            running = unsettled & ~(slow & (stage == 0) & ~last)
            return _State(held, counts - placed, room, ceilings, unsolved, running)

        state = state._replace(running=state.unsolved)
        return lax.while_loop(lambda state: state.running.any(), phase, state)

    room = jnp.broadcast_to(market.capacities, (market.bins, width))
    everyone = jnp.ones(width, bool)
    first = _State(
        ledger.empty(width), counts, room, Price.full(room.shape, HIGH_LIMIT), everyone, everyone
    )
    return lax.fori_loop(jnp.int32(0), market.stages + 1, run_stage, first).held
