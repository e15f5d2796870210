"""The compiled programs that serve arrivals, through the step that the simulator runs."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.graphs import Graph, listed_graphs
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Clock, Position, advance, begin
from jaxmatch.engine.problem import size_class
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.programs import program

ILLEGAL = -2
BLOCK = 1024
"""Lists are served this many arrivals at a time, so that every length shares one program."""

Events = Int[Table, "*events 4"]
"""The type, the index, the time's bits and the horizon: one transfer costs less than four."""
Answers = Int[Table, "*events 3"]
"""The bin, -1 or `ILLEGAL`, and the two words of the gain."""


class Server(NamedTuple):
    """What stays fixed while a plan serves."""

    player: Player
    graph: Graph

    @classmethod
    def of(cls, instance: Instance, policy: Policy, tables: Any) -> "Server":
        sizes = size_class([instance])
        (graph,) = listed_graphs([instance], sizes)
        player = Player.of(policy, tables, graph, sizes, instance._exact_shape)
        return cls(*jax.device_put((player, graph)))


@program()
def first_position(server: Server, root: UInt32[Table, " 2"], bins: Occupancy) -> Position:
    """The policy's first state, beside `bins` in the shapes that its step expects."""
    player, graph = server.player, dataclasses.replace(server.graph, empty=bins)
    return begin(
        player.start, *player.fitted(graph), sequence_keys(jnp.asarray(root), jnp.int32(0))
    )


@program()
def serve_one(
    server: Server, root: UInt32[Table, " 2"], position: Position, event: Events
) -> tuple[Position, Answers]:
    """Serve one arrival."""
    player, time = server.player, lax.bitcast_convert_type(event[2], jnp.float32)
    arrival, clock = Arrivals(event[0], time), Clock.at(event[1], time, event[3])
    key = sequence_keys(jnp.asarray(root), jnp.int32(0))
    position, move = advance(
        player.step, *player.fitted(server.graph), position, arrival, clock, key
    )
    high, low = move.earned.value or Amount.of(1)
    answer = jnp.where(move.illegal, ILLEGAL, move.bin), high, jnp.asarray(low).view(jnp.int32)
    return position, jnp.stack(answer)


def serve_all(
    server: Server, root: Table, position: Position, events: Events, fills: bool = True
) -> tuple[Position, Int[np.ndarray, "events 3"]]:
    """Serve any number of arrivals. Unless it `fills` them, each finds the bins as they were."""
    answers = np.empty((len(events), 3), np.int32)
    for first in range(0, len(events), BLOCK):
        count, block = min(len(events) - first, BLOCK), np.zeros((BLOCK, 4), np.int32)
        block[:count] = events[first : first + count]
        position, found = _serve_block(server, root, position, block, np.int32(count), fills)
        answers[first : first + count] = np.asarray(found)[:count]
    return position, answers


def events_of(types: Any, first: Any, times: Any, horizon: int) -> Int[np.ndarray, "events 4"]:
    """The events of arrivals that follow `first` others."""
    columns = types, first + np.arange(len(types)), np.float32(times).view(np.int32), horizon
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.int32)


@program("fills")
def _serve_block(
    server: Server, root: Table, position: Position, events: Events, count: Table, fills: bool
) -> tuple[Position, Answers]:
    def serve(number: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
        after, answer = serve_one.function(server, root, carry[0], events[number])
        after = after if fills else after._replace(occupancy=carry[0].occupancy)
        return after, carry[1].at[number].set(answer)

    return lax.fori_loop(jnp.int32(0), count, serve, (position, jnp.zeros((BLOCK, 3), jnp.int32)))
