"""Searches and moves in turn, until the quotes prove the matching optimal."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.offline.weighted.forest import Draw, best_moves
from jaxmatch.engine.offline.weighted.market import BinValues, Ledger, Quotes, TypeValues
from jaxmatch.engine.offline.weighted.prices import HIGH_LIMIT, Price
from jaxmatch.engine.offline.weighted.search import search

PATIENCE = 4
"""Stage 0 gives way to any floors once the room left to fill is so many times a phase's moves."""
COUNTED_ROOM = 64  # Of one bin. This keeps their sum within an int32.


class _State(NamedTuple):
    held: Any
    ceilings: Price
    unplaced: TypeValues
    room: BinValues
    unsolved: Bool[Array, " sequences"]
    running: Bool[Array, " sequences"]


def heaviest(ledger: Ledger, counts: TypeValues, ties: Words | None) -> Any:
    """The ledger's record of a heaviest matching. No sequence's depends on the others.

    Stage 0 has no floors, and most sequences end there. The rest go through every later stage.
    """
    market, width = ledger.market, counts.shape[1]
    draw = Draw.of(market, ties)

    def run_stage(stage: Int[Array, ""], state: _State) -> _State:
        phase = partial(_phase, ledger, counts, draw, stage)
        state = state._replace(running=state.unsolved)
        return lax.while_loop(lambda state: state.running.any(), phase, state)

    room, everyone = (
        jnp.broadcast_to(market.capacities, (market.bins, width)),
        jnp.ones(width, bool),
    )
    ceilings = market.weights.full(room.shape, HIGH_LIMIT)
    first = _State(ledger.empty(width), ceilings, counts, room, everyone, everyone)
    return lax.fori_loop(jnp.int32(0), market.stages + 1, run_stage, first).held


def _phase(
    ledger: Ledger, counts: TypeValues, draw: Draw, stage: Int[Array, ""], state: _State
) -> _State:
    market, (held, ceilings, unplaced, room, unsolved, running) = ledger.market, state
    floors = jax.tree.map(lambda table: take(table, stage), market.floors)
    bids = floors.bids.each(lambda words: jnp.broadcast_to(words, room.shape))
    start = Quotes(bids, jnp.zeros_like(room), floors.prices.where(unplaced > 0))
    open_bins = (room > 0) & running
    # New floors void the ceilings, and may leave any type underpriced.
    later = stage > 0
    quotes, ceilings = search(ledger, held, start, ceilings, open_bins | (later & running), later)

    underpriced = quotes.prices.below(floors.prices) & running
    rooted = (unplaced > 0) & ~underpriced
    moves, bidding = best_moves(ledger, held, quotes, floors, open_bins, underpriced, rooted, draw)
    held = ledger.moved(held, moves, unplaced, room)
    placed, filled = ledger.loads(held)
    room = jnp.subtract(market.capacities, filled)

    # The moves were on tight edges, so the quotes still hold, and only these can refute them.
    wanting = jnp.where(bidding, jnp.minimum(room, COUNTED_ROOM), 0).sum(0, dtype=jnp.int32)
    unsettled = (wanting > 0) | underpriced.any(0)
    slow = wanting > PATIENCE * (moves.starts.sum(0, dtype=jnp.int32) + 2)
    unsolved = jnp.where(running & ~later, unsettled, unsolved)
    running = unsettled & (later | ~slow | (market.stages == 0))
    return _State(held, ceilings, counts - placed, room, unsolved, running)
