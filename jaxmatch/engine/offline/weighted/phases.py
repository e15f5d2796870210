"""The outer loop of the primal-dual method for maximum-weight matching.

A phase computes the duals by a longest-path search: a price for each type and a bid for each bin.
It then augments along paths of tight edges, on which price + bid = weight. So the matching is
always the heaviest on the nodes that it uses. Each path adds value, or adds an arrival at no loss,
so the phases end. No bin with room then bids, and the duals prove the matching optimal.

Phases run in stages. Stages between the first and the last put lower bounds, called floors, under
the duals, which lets a phase find more paths if the weights depend mostly on one side.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.offline.weighted.forest import TieBreaks, best_paths
from jaxmatch.engine.offline.weighted.graph import BinValues, Duals, Primal, TypeValues
from jaxmatch.engine.offline.weighted.prices import HIGH_LIMIT, Price
from jaxmatch.engine.offline.weighted.search import search

MOST_PHASES_LEFT = 4
"""If there are floors, a sequence leaves stage 0 when its pace implies more phases than this."""
COUNTED_ROOM = 64  # That estimate counts at most this room for a bin, so its sum fits an int32.


class _State(NamedTuple):
    """`unsolved` marks the sequences that stage 0 left unfinished, and `running` this stage's."""

    matching: Any
    upper_bounds: Price
    unplaced: TypeValues
    room: BinValues
    unsolved: Bool[Array, " sequences"]
    running: Bool[Array, " sequences"]


def heaviest(primal: Primal, counts: TypeValues, ties: Words | None) -> Any:
    """A maximum-weight matching of each sequence, in the form that `primal` stores.

    No sequence's matching depends on the others in the batch. Most sequences end in stage 0, and
    the rest go through every later stage.
    """
    graph, width = primal.graph, counts.shape[1]
    tie_breaks = TieBreaks.of(graph, ties)

    def run_stage(stage: Int[Array, ""], state: _State) -> _State:
        phase = partial(_phase, primal, counts, tie_breaks, stage)
        state = state._replace(running=state.unsolved)
        return lax.while_loop(lambda state: state.running.any(), phase, state)

    room = jnp.broadcast_to(graph.capacities, (graph.bins, width))
    everyone = jnp.ones(width, bool)
    upper_bounds = graph.weights.full(room.shape, HIGH_LIMIT)
    first = _State(primal.empty(width), upper_bounds, counts, room, everyone, everyone)
    return lax.fori_loop(jnp.int32(0), graph.stages + 1, run_stage, first).matching


def _phase(
    primal: Primal, counts: TypeValues, tie_breaks: TieBreaks, stage: Int[Array, ""], state: _State
) -> _State:
    graph, (matching, upper_bounds, unplaced, room, unsolved, running) = primal.graph, state
    floors = jax.tree.map(lambda table: take(table, stage), graph.floors)
    bids = floors.bids.each(lambda words: jnp.broadcast_to(words, room.shape))
    start = Duals(bids, jnp.zeros_like(room), floors.prices.where(unplaced > 0))
    open_bins = (room > 0) & running
    # Under new floors the upper bounds no longer hold, and any type's price may be below its
    # floor. So later stages compute every bid, and not only those of the open bins.
    later = stage > 0
    duals, upper_bounds = search(
        primal, matching, start, upper_bounds, open_bins | (later & running), later
    )

    underpriced = duals.prices.below(floors.prices) & running
    rooted = (unplaced > 0) & ~underpriced
    paths, bidding = best_paths(
        primal, matching, duals, floors, open_bins, underpriced, rooted, tie_breaks
    )
    matching = primal.augmented(matching, paths, unplaced, room)
    placed, filled = primal.loads(matching)
    room = jnp.subtract(graph.capacities, filled)

    # The paths used tight edges only, so the duals are still feasible. They prove the matching
    # optimal unless a bidding bin still has room, or a price is below its floor.
    demand = jnp.where(bidding, jnp.minimum(room, COUNTED_ROOM), 0).sum(0, dtype=jnp.int32)
    unsettled = (demand > 0) | underpriced.any(0)
    slow = demand > MOST_PHASES_LEFT * (paths.starts.sum(0, dtype=jnp.int32) + 2)
    unsolved = jnp.where(running & ~later, unsettled, unsolved)
    running = unsettled & (later | ~slow | (graph.stages == 0))
    return _State(matching, upper_bounds, counts - placed, room, unsolved, running)
