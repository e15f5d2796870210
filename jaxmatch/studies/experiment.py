"""Policies prepared on an instance, ready to be scored on any range of sequences."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import narrowed
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.graphs import Graph, ListedGraph, make_graph
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.rollout import Outcome, play
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.runtime.batches import Replicas, run_batches
from jaxmatch.runtime.programs import make_room_for_programs
from jaxmatch.studies.tally import Tally


@dataclasses.dataclass(frozen=True)
class Player:
    """A policy with its prepared tables."""

    policy: Policy
    tables: Replicas[Any]

    @classmethod
    def of(cls, policy: Policy, briefing: Briefing) -> Player:
        try:
            return cls(policy, Replicas(narrowed(policy.prepare(briefing, **policy.options))))
        except InputError as error:
            raise InputError(f"Policy {policy.name!r}: {error}") from None

    def play(
        self, device: Any, graph: Graph, arrivals: Arrivals, seed: int, first: int, record: bool
    ) -> Outcome:
        """Run a batch whose first sequence has the number `first`. An illegal pick is an error."""
        policy, root = self.policy, root_key(seed, Purpose.POLICY)
        tables = self.tables.on(device)
        try:
            outcome = play(policy.start, policy.step, tables, graph, arrivals, root, first, record)
        except InputError as error:
            raise InputError(f"Policy {policy.name!r}: {error}") from None
        outcome = jax.device_get(outcome)
        if outcome.illegal.any():
            raise InputError(
                f"Policy {policy.name!r} picked a bin that is not a neighbour of the arrival, in "
                f"sequence {first + np.flatnonzero(outcome.illegal)[0]}. Return a neighbour or -1."
            )
        return outcome

    @functools.cached_property
    def _state(self) -> Any:
        key = jax.ShapeDtypeStruct((), jax.eval_shape(_some_key).dtype)
        return jax.eval_shape(self.policy.start, self.tables.host, key)

    def state_bytes(self, graph: Graph) -> int:
        """The size of one sequence's state on `graph`."""
        state = self._state
        if isinstance(graph, ListedGraph) and graph.rows is None:
            # Neighbour lists hash an order's key, so its tables are never built.
            parts = jax.tree.leaves(state, lambda part: isinstance(part, Order))
            state = [part for part in parts if not isinstance(part, Order)]
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A source of sequences and the players that all see them. It can be sent to a worker."""

    source: Source
    graph: Replicas[Graph]
    players: tuple[Player, ...]

    @classmethod
    def of(cls, source: Source, policies: list[Policy], briefing: Briefing) -> Experiment:
        make_room_for_programs()
        players = tuple(Player.of(policy, briefing) for policy in policies)
        return cls(source, Replicas(make_graph(source.instance)), players)

    def tally(
        self,
        start: int,
        stop: int,
        advance: Callable[[int], None] = lambda done: None,
        size: int | None = None,
        keep: bool = False,
    ) -> Tally:
        """Score sequences `start` to `stop`, in batches of `size`."""
        size = size or self.batch_size(stop - start)

        def tallies() -> Iterator[Tally]:
            for scores in run_batches(functools.partial(self._scores, size), start, stop, size):
                advance(scores.shape[1])
                yield Tally.of(scores, keep=keep)

        return functools.reduce(operator.add, tallies())

    def batch_size(self, samples: int) -> int:
        """Sequences per compiled call. A step may hold a few copies of the state."""
        state = max((player.state_bytes(self.graph.host) for player in self.players), default=0)
        return self.source.batch_size(samples, 3 * state)

    def outcomes(
        self, device: Any, arrivals: Arrivals, first: int, record: bool = False
    ) -> list[Outcome]:
        """What every player does on one batch."""
        graph, seed = self.graph.on(device), self.source.seed
        return [p.play(device, graph, arrivals, seed, first, record) for p in self.players]

    def _scores(self, size: int, device: Any, start: int, stop: int) -> np.ndarray:
        optimum = self.source.optimum.on(device)
        if optimum is None:
            return np.zeros((1 + len(self.players), stop - start), int)
        arrivals = self.source.sample(device, Purpose.ARRIVALS, start, stop, size)
        graph, seed = self.graph.on(device), self.source.seed
        scores = np.empty((1 + len(self.players), size), np.int32)
        # Neighbouring batches take the rows in opposite orders, and so compile side by side.
        for row in range(len(scores))[:: -1 if start // size % 2 else 1]:
            if row == 0:
                scores[0] = optimum.sizes(arrivals)
            else:
                player = self.players[row - 1]
                scores[row] = player.play(device, graph, arrivals, seed, start, False).matched
        return scores[:, : stop - start]


def _some_key() -> jax.Array:
    return jax.random.key(0, impl="threefry2x32")
