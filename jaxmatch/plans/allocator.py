"""Serving one arrival at a time, through the step that the simulator runs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.common.errors import InputError, real_number, whole_number
from jaxmatch.engine.arrivals.bits import Purpose, root_key, sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.graphs import Graph, listed_graphs
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Clock, Position, advance, begin
from jaxmatch.engine.problem import size_class
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SEED
from jaxmatch.runtime.programs import program

ILLEGAL = -2


class Allocator:
    """One live sequence, from `Plan.start`. Use it from one thread at a time.

    Attributes:
        arrivals: How many arrivals it has been asked about.
        matched: How many of them got a bin.
    """

    def __init__(self, instance: Instance, policy: Policy, tables: Any, seed: int) -> None:
        root = root_key(whole_number("seed", seed, 0, MAX_SEED), Purpose.POLICY)
        self.arrivals = self.matched = 0
        self._instance, self._policy = instance, policy
        self._types = {label: number for number, label in enumerate(instance.type_labels)}
        sizes = size_class([instance])
        (graph,) = listed_graphs([instance], sizes)
        player = Player.of(policy, tables, graph, sizes, instance._exact_shape)
        self._fixed = jax.device_put((player, graph, root))
        self._position = _begin(*self._fixed, quick=True)

    def assign(self, type: object, time: float | None = None) -> str | None:
        """The label of the bin that this arrival takes, or None if it is lost.

        Args:
            type: The label of the arrival's type. Labels are text, so 7 means "7".
            time: The share of the horizon that has passed. By default it is the number of earlier
                arrivals over the horizon, and stays at 1 beyond it.
        """
        number = self._types.get(str(type))
        if number is None:
            raise InputError(
                f"The plan knows no type {str(type)!r}, and nothing was assigned. "
                "Its types are in plan.instance.type_labels."
            )
        clock = np.float32(self.arrivals) / np.float32(self._instance.horizon)
        if time is not None:
            clock = np.float32(real_number("time", time, 0, 1))
        event = np.array(
            [number, self.arrivals, clock.view(np.int32), self._instance.horizon], np.int32
        )
        self._position, answer = _advance.full(*self._fixed, self._position, event)
        self.arrivals += 1
        bin_ = np.asarray(answer).item()
        if bin_ == ILLEGAL:
            raise InputError(
                f"Policy {self._policy.name!r} picked a bin that is not a neighbour of type "
                f"{str(type)!r}. Return a neighbour or -1."
            )
        self.matched += bin_ >= 0
        return self._instance.bin_labels[bin_] if bin_ >= 0 else None


@program()
def _begin(player: Player, graph: Graph, root: UInt32[Array, " 2"]) -> Position:
    return begin(player.start, *player.fitted(graph), sequence_keys(root, jnp.int32(0)))


@program()
def _advance(
    player: Player,
    graph: Graph,
    root: UInt32[Array, " 2"],
    position: Position,
    event: Int[Array, " 4"],
) -> tuple[Position, Int[Array, ""]]:
    """`event` is the type, the index, the time's bits and the horizon, in a single transfer."""
    arrival, key = Arrivals(event[0], event[2].view(jnp.float32)), sequence_keys(root, jnp.int32(0))
    clock = Clock.at(event[1], arrival.times, event[3])  # type: ignore[arg-type]
    position, move = advance(player.step, *player.fitted(graph), position, arrival, clock, key)
    return position, jnp.where(move.illegal, ILLEGAL, move.bin)
