"""Running a policy on one sequence after another, if its step mostly scans neighbours.

In a batch, every step waits for the sequence with the most to scan, and the states do not fit the
cache. On a CPU, a sequence on its own reads only the neighbours that it needs. The decisions are
the same either way.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.counting import each
from jaxmatch.engine.cpu.kernel import entry, in_one_kernel, with_entry
from jaxmatch.engine.cpu.search import Scalar, skip
from jaxmatch.engine.cpu.windows import FreeRanks
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Outcome, Position, arrival_of, begin, decide

GROUP = 16  # Sequences are sliced out so many at a time: one step of them fills a cache line.
Counts = Int[Array, " sequences"]
Picks = Int[Array, " steps"]


def rollout_serially(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    keys: Words,
    record: bool,
    gaps: bool,
) -> Outcome:
    """The outcome of `rollout_batch`. An empty step may precede an arrival only with `gaps`.

    A serial step must pick a neighbour with room, or -1. Any other pick counts as illegal.
    """
    graph = dataclasses.replace(graph, serial=True)
    play = functools.partial(_each_sequence, record, gaps)
    matched, illegal, rows = in_one_kernel(play, graph, player, arrivals, horizon, keys)
    moves = (rows.T, (rows.T >= 0).astype(jnp.float32)) if record else (None, None)
    return Outcome(Earned(matched), illegal, *moves)


def _each_sequence(
    record: bool,
    gaps: bool,
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Scalar,
    keys: Words,
) -> tuple[Counts, Counts, Int[Array, "sequences steps"] | None]:
    steps, sequences = arrivals.types.shape
    width = min(GROUP, sequences)

    def play_group(number: Scalar, results: Any) -> Any:
        first = jnp.minimum(number * width, sequences - width)
        group = jax.tree.map(
            lambda part: lax.dynamic_slice_in_dim(part, jnp.uint32(first), width, 1), arrivals
        )

        def play(sequence: Scalar, results: Any) -> Any:
            def event_at(step: Scalar) -> Arrivals:
                corner = jnp.uint32(step), jnp.uint32(sequence - first)
                return jax.tree.map(lambda a: lax.dynamic_slice(a, corner, (1, 1))[0, 0], group)

            key = take(keys[0], sequence), take(keys[1], sequence)
            found = _play(graph, player, event_at, steps, horizon, key, gaps)
            return tuple(
                None if table is None else with_entry(table, sequence, value)
                for table, value in zip(results, found, strict=True)
            )

        return lax.fori_loop(number * width, first + width, play, results)

    blank = jnp.zeros(sequences, jnp.int32)
    rows = jnp.full((sequences, steps), -1, jnp.int32) if record else None
    return each(-(-sequences // width), play_group, (blank, blank, rows))


def _play(
    graph: Graph,
    player: Player,
    event_at: Callable[[Scalar], Arrivals],
    steps: int,
    horizon: Scalar,
    key: Words,
    gaps: bool,
) -> tuple[Scalar, Scalar, Picks]:
    """The number matched, the number of illegal picks, and the pick of each step.

    The picks are checked in a loop of their own. In the first loop every pick would wait for the
    check of the one before, which doubles the time.
    """
    (tables, graph), zero = player.fitted(graph), jnp.int32(0)

    def next_arrival(step: Scalar) -> Scalar:
        return skip(lambda step: event_at(step).types < 0, step, steps) if gaps else step

    def serve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        step, index, position, picks = carry
        event = event_at(step)
        time = jnp.float32(step) / jnp.float32(horizon) if event.times is None else event.times
        event, clock = event._replace(times=time), Clock.at(index, time, horizon)
        _, state, bin_ = decide(player.step, tables, graph, position, event, clock, key)
        position = Position(
            state, graph.rule.entered(position.occupancy, jnp.maximum(bin_, 0), bin_ >= 0)
        )
        return next_arrival(step + 1), index + 1, position, with_entry(picks, step, bin_)

    position = begin(player.start, tables, graph, key)
    if isinstance(position.state, Order):
        position = position._replace(state=FreeRanks.of(position.state, graph))
    stop, _, position, picks = lax.while_loop(
        lambda carry: (carry[0] < steps) & (event_at(carry[0]).types >= 0),
        serve,
        (next_arrival(zero), zero, position, jnp.full(steps, -1, jnp.int32)),
    )

    def check(step: Scalar, counts: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        bin_, event = entry(picks, step), event_at(step)._replace(times=jnp.float32(0))
        arrival = arrival_of(graph, event, Clock(zero, zero), key, graph.empty)
        legal = (jnp.uint32(bin_) < graph.bins) & arrival._is_neighbour(jnp.maximum(bin_, 0))
        return counts[0] + legal, counts[1] + (bin_ != -1)

    matched, picked = each(stop, check, (zero, zero))
    return matched, picked - jnp.minimum(matched, _places_used(graph, position.occupancy)), picks


def _places_used(graph: Graph, end: Occupancy) -> Scalar:
    """The capacity that was used up, which is less than the picks if one was of a full bin."""
    if graph.empty.room is not None and end.room is not None:
        return (graph.empty.room - jnp.maximum(end.room, 0)).sum(dtype=jnp.int32)
    before, after = (
        lax.population_count(bins.free).astype(jnp.int32) for bins in (graph.empty, end)
    )
    return (before - after).sum(dtype=jnp.int32)
