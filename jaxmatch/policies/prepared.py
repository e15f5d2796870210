"""A policy with its tables, ready to play on one instance."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine import programs
from jaxmatch.engine.arrays import narrowed
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.mistakes import check_arguments, tracing
from jaxmatch.engine.online.occupancy import Clock
from jaxmatch.engine.online.order import Order
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.policy import Policy, no_state
from jaxmatch.engine.online.rollout import Outcome, arrival_of
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.runtime.batches import Replicas
from jaxmatch.views.progress import progress_bar


@contextlib.contextmanager
def blamed_on(policy: Policy) -> Iterator[None]:
    """Name `policy` in any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Policy {policy.name!r}: {error}") from None


def prepare_tables(policy: Policy, briefing: Briefing) -> Any:
    """The tables of `policy`, in their exact shapes."""
    with blamed_on(policy), progress_bar(f"Preparing {policy.name}", None, briefing._progress):
        check_arguments("prepare", policy.prepare, policy.options)
        return narrowed(policy.prepare(briefing, **policy.options))


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A policy, its exact tables, and both as JAX sees them on the sequences of `source`."""

    policy: Policy
    tables: Any
    source: Source
    player: Replicas[Player]

    @classmethod
    def of(cls, policy: Policy, tables: Any, source: Source) -> Prepared:
        graph = source.problem.host.graph
        player = Player.of(policy, tables, graph, source.sizes, source.instance._exact_shape)
        return cls(policy, tables, source, Replicas(player))

    def play(self, device: Any, arrivals: Arrivals, first: int, record: bool = False) -> Outcome:
        """Run a batch whose first sequence has the number `first`. An illegal pick is an error."""
        outcome = jax.device_get(self.launch(device, arrivals, first, record))
        self.require_legal(first + np.flatnonzero(outcome.illegal))
        return outcome

    def launch(self, device: Any, arrivals: Arrivals, first: int, record: bool = False) -> Outcome:
        """The same, left on the device without waiting for it, and so not yet checked."""
        sampler, graph, _ = self.source.problem.on(device)
        player, root = self.player.on(device), root_key(self.source.seed, Purpose.POLICY)
        inputs = graph, player, arrivals, self.source.horizon, root, first, record, sampler.has_gaps
        with blamed_on(self.policy):
            return programs.play(*inputs, quick=self.source.light)

    def require_legal(self, offending: Int[np.ndarray, " sequences"]) -> None:
        """Raise an error if there are sequences with an illegal pick, given by their numbers."""
        if len(offending):
            raise InputError(
                f"Policy {self.policy.name!r} picked a bin that is not a neighbour of the arrival, "
                f"in sequence {offending[0]}. Return a neighbour or -1."
            )

    def is_random(self) -> bool:
        """Whether the policy draws at random. One that does not can be traced without any keys."""

        def one_step(graph: Graph, player: Player) -> Any:
            tables, graph = player.fitted(graph)
            first, no_key = jnp.int32(0), cast(Any, None)
            event, clock = Arrivals(first, jnp.float32(0)), Clock(first, first)
            arrival = arrival_of(graph, event, clock, no_key, graph.empty)
            return player.step(tables, player.start(tables, no_key), arrival)

        try:
            jax.eval_shape(one_step, self.source.problem.host.graph, self.player.host)
        except Exception:  # Using None as a key can raise anything. Other faults show in play.
            return True
        return False

    def state_bytes(self) -> int:
        """The size of one sequence's state, with that of its bins."""
        bins = sum(part.nbytes for part in jax.tree.leaves(self.source.problem.host.graph.empty))
        if self.policy.start is no_state:
            return bins
        with blamed_on(self.policy), tracing("start"):
            state = _state.eval_shape(self.source.problem.host.graph, self.player.host)
        return bins + sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))


@jax.jit
def _state(graph: Graph, player: Player) -> Any:
    state = player.start(player.fitted(graph)[0], jax.random.key(0, impl="threefry2x32"))
    if graph.searches_orders:
        return state
    parts = jax.tree.leaves(state, lambda part: isinstance(part, Order))
    return [part for part in parts if not isinstance(part, Order)]
