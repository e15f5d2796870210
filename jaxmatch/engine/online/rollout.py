"""Playing a policy on one sequence."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words, as_jax_key, threefry
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.choice import arrivals_per_block, keeps_heaps
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.graphs import DrawnGraph, Graph, ListedGraph
from jaxmatch.engine.online.listed_arrival import ListedArrival, PackedArrival
from jaxmatch.engine.online.mistakes import tracing
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.policy import Start, Step
from jaxmatch.engine.online.queue import Carry
from jaxmatch.models.capacities.rule import Offer


class Outcome(NamedTuple):
    """What a policy earned, how many of its picks were not neighbours, and each step's move."""

    earned: Earned
    illegal: Int[Array, "*sequences"]
    bins: Int[Array, "steps *sequences"] | None
    gains: Float[Array, "steps *sequences"] | None


class Move(NamedTuple):
    """What became of one arrival.

    Attributes:
        bin: The bin that it took, or -1.
        earned: What it earned.
        illegal: Whether the policy's pick was no neighbour.
        offered: The bin that accepted the offer, or -1. Unless offers may fail, that is `bin`.
    """

    bin: Int[Array, ""]
    earned: Earned
    illegal: Bool[Array, ""]
    offered: Int[Array, ""]


class Position(NamedTuple):
    """Everything that one sequence carries from step to step."""

    state: Any
    occupancy: Occupancy


def rollout_batch(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    keys: Words,
    steps: Int[Array, "steps sequences"] | None = None,
) -> Outcome:
    """Play sequences, which are on the last axis, and have their empty steps last.

    Any `steps` are those at which the arrivals came. Otherwise their times tell.
    """
    play = jax.vmap(_rollout, (None, None, -1, None, 0, -1), -1)
    return play(graph, player, arrivals, horizon, keys, steps)


def _rollout(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    key: Words,
    steps: Int[Array, " steps"] | None,
) -> Outcome:
    tables, graph = player.fitted(graph)
    graph = dataclasses.replace(graph, heaps=keeps_heaps(graph, player))

    def one_step(carry: Any, event: Arrivals, clock: Clock) -> tuple[Any, Any]:
        position, earned, illegal = carry
        position, move = advance(player.step, tables, graph, position, event, clock, key)
        record = move.bin, move.earned.real(graph.unit)
        return (position, earned.plus(move.earned), illegal + move.illegal), record

    nothing = Earned(jnp.int32(0), None if graph.weights is None else Amount.of(0))
    carry = begin(player.start, tables, graph, key), nothing, jnp.int32(0)
    blank = jnp.int32(-1), jnp.float32(0)
    (_, earned, illegal), moves = each_arrival(one_step, carry, arrivals, horizon, blank, steps)
    return Outcome(earned, illegal, *moves)


def each_arrival(
    visit: Callable[[Carry, Arrivals, Clock], tuple[Carry, Any]],
    carry: Carry,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    blank: Any,
    steps: Int[Array, " steps"] | None = None,
) -> tuple[Carry, Any]:
    """`lax.scan` over timed events, up to the batch's last arrival. Later records are `blank`.

    `visit` may also get some empty events after that arrival, whose records are dropped.
    """

    def one_step(index: Array, state: tuple[Carry, Any], real: Any = None) -> tuple[Carry, Any]:
        read = functools.partial(lax.dynamic_index_in_dim, index=index, axis=0, keepdims=False)
        event = jax.tree.map(read, arrivals)
        if real is not None:
            event = event._replace(types=jnp.where(real, event.types, NO_ARRIVAL))
        if event.times is None:
            clock = Clock(index, index)
            event = event._replace(times=index.astype(jnp.float32) / jnp.float32(horizon))
        elif steps is None:
            clock = Clock.at(index, event.times, horizon)
        else:
            clock = Clock(index, read(steps))
        carry, record = visit(state[0], event, clock)
        if real is not None:
            record = jax.tree.map(lambda a, b: jnp.where(real, a, read(b)), record, state[1])
        write = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return carry, jax.tree.map(write, state[1], record)

    length = largest_in_batch((arrivals.types >= 0).sum(dtype=jnp.int32))
    records = jax.tree.map(lambda value: jnp.full(len(arrivals.types), value), blank)
    block = arrivals_per_block(len(arrivals.types))
    if block == 1:
        return lax.fori_loop(jnp.int32(0), length, one_step, (carry, records))

    def one_block(number: Array, state: tuple[Carry, Any]) -> tuple[Carry, Any]:
        def in_block(place: Array, state: tuple[Carry, Any]) -> tuple[Carry, Any]:
            # Past the end the clock stands still, so that no policy reads beyond its tables.
            index = number * block + place
            return one_step(jnp.minimum(index, length - 1), state, index < length)

        return lax.fori_loop(np.int32(0), np.int32(block), in_block, state)

    return lax.fori_loop(jnp.int32(0), (length + block - 1) // block, one_block, (carry, records))


def begin(start: Start, tables: Any, graph: Graph, key: Words) -> Position:
    """The position before the first arrival of the sequence that `key` belongs to."""
    with tracing("start"):
        return Position(start(tables, as_jax_key(threefry(key, 0, 1))), graph.empty)


def advance(
    step: Step,
    tables: Any,
    graph: Graph,
    position: Position,
    event: Arrivals,
    clock: Clock,
    key: Words,
    luck: Int[Array, ""] | None = None,
) -> tuple[Position, Move]:
    """Serve one event. Its `luck` is drawn from `key`, unless the caller knows it.

    A padding event is shown to the policy as type 0, and its pick is ignored. Padding comes
    only at the end of a sequence, so what it does to the policy's state is never seen.
    """
    arrival, state, bin_ = decide(step, tables, graph, position, event, clock, key)
    if luck is None:
        luck = graph.rule.luck(arrival.type, threefry(key, clock.index, 2))
    occupancy, move = place(arrival, jnp.where(event.types >= 0, bin_, -1), luck)
    return Position(state, occupancy), move


def decide(
    step: Step,
    tables: Any,
    graph: Graph,
    position: Position,
    event: Arrivals,
    clock: Clock,
    key: Words,
) -> tuple[Arrival, Any, Int[Array, ""]]:
    """Show one event to a policy: the arrival that it saw, its next state and its pick."""
    arrival = arrival_of(graph, event, clock, threefry(key, clock.index, 0), position.occupancy)
    with tracing("step"):
        return arrival, *checked(step(tables, position.state, arrival))


def place(
    arrival: Arrival, bin_: Int[Array, ""], luck: Int[Array, ""] | None = None
) -> tuple[Occupancy, Move]:
    """Put `arrival` in `bin_`, which may be any number, if that is a neighbour that takes it."""
    safe = jnp.clip(bin_, 0, arrival._graph.counts.bins - 1)
    legal = (bin_ == safe) & arrival._is_neighbour(safe)
    edge = None if arrival._graph.weights is None else arrival._edge_to(safe)
    answer = arrival._graph.rule.answer(arrival.occupancy, Offer(safe, edge, legal, luck))
    taken, offered = (jnp.where(flag, safe, -1) for flag in (answer.placed, answer.accepted))
    return answer.occupancy, Move(taken, answer.earned, (bin_ != -1) & ~legal, offered)


def arrival_of(
    graph: Graph, event: Arrivals, clock: Clock, bits: Words, occupancy: Occupancy
) -> Arrival:
    """What a policy sees of `event`."""
    assert event.times is not None
    time = jnp.minimum(event.times, 1)
    occupancy = graph.rule.at(occupancy, clock, time)
    seen = (jnp.maximum(event.types, 0), clock.index, clock.step, time, bits, occupancy)
    if isinstance(graph, ListedGraph):
        return (ListedArrival if graph.rows is None or graph.serial else PackedArrival)(
            *seen, graph
        )
    if event.drawn is None:
        raise InputError(
            "An arrival of a drawn instance brings its own neighbours, which a type id does not "
            "hold. Pass the arrivals of pure.sample, or one step of them, whole."
        )
    assert isinstance(graph, DrawnGraph)
    return DrawnArrival(*seen, graph, event.drawn)


def checked(returned: Any) -> tuple[Any, Array]:
    """What a step returned, if that is a state and a bin."""
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError("Its step did not return a pair; return (state, bin).")
    bin_ = jnp.asarray(-1.0 if returned[1] is None else returned[1])
    if bin_.shape or not jnp.issubdtype(bin_.dtype, jnp.integer):
        raise InputError(
            f"Its step returned a bin of type {bin_.dtype} and shape {bin_.shape}; "
            "return one integer, or -1 for none."
        )
    return returned[0], bin_.astype(jnp.int32)
