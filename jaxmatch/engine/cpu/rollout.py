"""Playing one sequence after another, for steps that do little but scan their neighbours.

A batch steps at the pace of a shared queue, and its states leave the cache. On a CPU, a sequence
that plays alone reads just the neighbours that it needs. It makes the very same decisions.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words, threefry
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.kernel import in_one_kernel
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Clock, Outcome, Position, arrival_of, begin
from jaxmatch.engine.online.windows import FreeRanks

GROUP = 16  # The sequences that share a line of the cache.
AHEAD: dict[str, Any] = {"allow_negative_indices": False}


def rollout_serially(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    keys: Words,
    record: bool,
    gaps: bool,
) -> Outcome:
    """`rollout_batch`. Only with `gaps` may an empty step come before an arrival."""
    graph = dataclasses.replace(graph, serial=True)
    play = functools.partial(_each_sequence, record, gaps)
    matched, rows = in_one_kernel(play, graph, player, arrivals, horizon, keys)
    moves = (rows.T, (rows.T >= 0).astype(jnp.float32)) if record else (None, None)
    # A scan finds only free neighbours, so no pick is illegal.
    return Outcome(Earned(matched), jnp.zeros_like(matched), *moves)


def _each_sequence(
    record: bool,
    gaps: bool,
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Array,
    keys: Words,
) -> tuple[Int[Array, " sequences"], Int[Array, "sequences steps"] | None]:
    (steps, sequences), (tables, graph) = arrivals.types.shape, player.fitted(graph)
    width = min(GROUP, sequences)

    def play_group(number: Array, results: Any) -> Any:
        first = jnp.minimum(number * width, sequences - width)
        group = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, first, width, 1, **AHEAD), arrivals
        )

        def play(sequence: Array, results: Any) -> Any:
            key = take(keys[0], sequence), take(keys[1], sequence)

            def event_at(step: Array) -> Arrivals:
                return jax.tree.map(lambda part: _entry(part, step, sequence - first), group)

            def serve(carry: Any) -> Any:
                step, index, position, matched, rows = carry
                event = event_at(step)
                time = jnp.float32(step) / jnp.float32(horizon)
                time = time if event.times is None else event.times
                event, bits = event._replace(times=time), threefry(key, index, 0)
                clock = Clock.at(index, time, horizon)
                arrival = arrival_of(graph, event, clock, bits, position.occupancy)
                state, bin_ = player.step(tables, position.state, arrival)
                position = Position(state, position.occupancy.entered(bin_))
                if record:
                    rows = lax.dynamic_update_slice(
                        rows, bin_[None, None], (sequence, step), **AHEAD
                    )
                return next_arrival(step + 1), index + 1, position, matched + (bin_ >= 0), rows

            def next_arrival(step: Array) -> Array:
                def is_empty(step: Array) -> Array:
                    return (step < steps) & (_entry(group.types, step, sequence - first) < 0)

                if gaps:
                    return lax.while_loop(is_empty, lambda step: step + 1, step)
                return step

            def unfinished(carry: Any) -> Array:
                return (carry[0] < steps) & (event_at(carry[0]).types >= 0)

            zero, position = jnp.int32(0), begin(player.start, tables, graph, key)
            if isinstance(position.state, Order):
                position = position._replace(state=FreeRanks.of(position.state, graph))
            carry = next_arrival(zero), zero, position, zero, results[1]
            *_, matched, rows = lax.while_loop(unfinished, serve, carry)
            return lax.dynamic_update_index_in_dim(results[0], matched, sequence, 0, **AHEAD), rows

        return lax.fori_loop(number * width, first + width, play, results)

    rows = jnp.full((sequences, steps), -1, jnp.int32) if record else None
    results = jnp.zeros(sequences, jnp.int32), rows
    return lax.fori_loop(jnp.int32(0), jnp.int32(-(-sequences // width)), play_group, results)


def _entry(part: Array, step: Array, sequence: Array) -> Array:
    corner = step.astype(jnp.uint32), sequence.astype(jnp.uint32)
    return lax.dynamic_slice(part, corner, (1, 1)).reshape(())
