"""The compiled programs that serve arrivals, through the step that the simulator runs."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.graphs import Graph, listed_graphs
from jaxmatch.engine.online.occupancy import Clock, Occupancy
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Position, advance, begin
from jaxmatch.engine.problem import size_class
from jaxmatch.instances.instance import Instance
from jaxmatch.models.capacities.books import NO_TICK, NOT_KNOWN
from jaxmatch.runtime.programs import program

ILLEGAL = -2
BLOCK = 1024
"""Lists are served this many arrivals at a time, so that every length shares one program."""
BLOCK_WORDS = 2**22  # Events with long lists of weights go in shorter blocks.
SHORT = 256
PLAIN = 6

Events = Int[Table, "*events words"]
"""The type, the index, the time's bits, the horizon, the tick and the luck, in one transfer.

An arrival with a value adds the weights of its edges: their high words, their low words, and their
bits as floats.
"""
Answers = Int[Table, "*events 4"]
"""The bin that accepts the offer, -1 or `ILLEGAL`; the two words of the gain; and 1 if it stays."""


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
    return _advance(_weighed(server, event), root, position, event)


def _weighed(server: Server, event: Events) -> Server:
    """`server`, with any weights that `event` brings written over those of its type.

    No step reads the weights of another type, so they need not be put back afterwards.
    """
    graph: Any = server.graph
    if len(event) == PLAIN:
        return server
    high, low, values = jnp.asarray(event[PLAIN:]).reshape(3, -1)

    def written(table: Array, row: Array) -> Array:
        row = lax.bitcast_convert_type(row, table.dtype)
        return lax.dynamic_update_slice(table, row, (take(graph.offsets, event[0]),))

    weights = graph.weights._replace(
        amounts=jax.tree.map(written, graph.weights.amounts, Amount(high, low)),
        values=written(graph.weights.values, values),
    )
    return server._replace(graph=dataclasses.replace(graph, weights=weights))


def _advance(
    server: Server, root: Table, position: Position, event: Events
) -> tuple[Position, Answers]:
    player, time = server.player, lax.bitcast_convert_type(event[2], jnp.float32)
    arrival, clock = Arrivals(event[0], time), Clock.at(event[1], time, event[3])
    clock = clock._replace(tick=event[4])
    key = sequence_keys(jnp.asarray(root), jnp.int32(0))
    position, move = advance(
        player.step, *player.fitted(server.graph), position, arrival, clock, key, event[5]
    )
    high, low = move.earned.value or Amount.of(1)
    answer = jnp.where(move.illegal, ILLEGAL, move.offered), high, jnp.asarray(low).view(jnp.int32)
    return position, jnp.stack([*answer, jnp.int32(move.bin >= 0)])


def serve_all(
    server: Server, root: Table, position: Position, events: Events, fills: bool = True
) -> tuple[Position, Int[np.ndarray, "events 4"]]:
    """Serve any number of arrivals. Unless it `fills` them, each finds the bins as they were."""
    answers = np.empty((len(events), 4), np.int32)
    length = block_length(server, events.shape[1] > PLAIN)
    # A plain call spares a short list the worker thread that lets Ctrl-C end a long one.
    serve = _serve_block.full if len(events) <= SHORT else _serve_block
    for first in range(0, len(events), length):
        count = min(len(events) - first, length)
        block = np.zeros((length, events.shape[1]), np.int32)
        block[:count] = events[first : first + count]
        position, found = serve(server, root, position, block, np.int32(count), fills)
        answers[first : first + count] = np.asarray(found)[:count]
    return position, answers


def block_length(server: Server, has_values: bool) -> int:
    """How many arrivals one call serves."""
    most = BLOCK_WORDS // (3 * server.graph.max_degree) if has_values else BLOCK
    return max(min(most, BLOCK), 1)


def events_of(
    types: Any, first: Any, times: Any, horizon: int, ticks: Any = NO_TICK, luck: Any = NOT_KNOWN
) -> Int[np.ndarray, "events 6"]:
    """The events of arrivals that follow `first` others."""
    clock = first + np.arange(len(types)), np.float32(times).view(np.int32), horizon, ticks
    columns = types, *clock, luck
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.int32)


def with_weights(
    events: Int[np.ndarray, "events 6"],
    units: Int[np.ndarray, "events degree"],
    worth: Float[np.ndarray, "events degree"],
    width: int,
) -> Events:
    """`events` that bring their own weights, in units and as values, padded to `width`."""
    words = np.zeros((len(events), PLAIN + 3 * width), np.int32)
    words[:, :PLAIN] = events
    for row, part in enumerate((*Amount.of(units), worth.astype(np.float32))):
        words[:, PLAIN + row * width :][:, : part.shape[1]] = part.view(np.int32)
    return words


def weights_of(event: Events) -> Amount:
    """The weights that one event brings."""
    high, low, _ = event[PLAIN:].reshape(3, -1)
    return Amount(high, low.view(np.uint32))


def gains_of(answers: Int[np.ndarray, "events 4"]) -> Int[np.ndarray, " events"]:
    """What each arrival earned, in units."""
    return Amount(answers[:, 1], answers[:, 2].view(np.uint32)).whole() * answers[:, 3]


@program("fills")
def _serve_block(
    server: Server, root: Table, position: Position, events: Events, count: Table, fills: bool
) -> tuple[Position, Answers]:
    def serve(number: Array, carry: tuple[Position, Array, Any]) -> tuple[Position, Array, Any]:
        before, answers, weights = carry
        event, graph = events[number], server.graph
        if weights is not None:
            graph = dataclasses.replace(graph, weights=weights)
        weighed = _weighed(server._replace(graph=graph), event)
        after, answer = _advance(weighed, root, before, event)
        after = after if fills else after._replace(occupancy=before.occupancy)
        weights = None if weights is None else weighed.graph.weights
        return after, answers.at[number].set(answer), weights

    # In the loop's carry, the weights are overwritten in place and not copied for each arrival.
    weights = server.graph.weights if events.shape[1] > PLAIN else None
    answers = jnp.zeros((len(events), 4), jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, serve, (position, answers, weights))[:2]
