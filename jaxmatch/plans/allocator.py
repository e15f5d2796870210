"""Serving one arrival at a time, through the step that the simulator runs."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.common.errors import InputError, real_number, whole_number
from jaxmatch.engine.arrivals.bits import Purpose, root_key, sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online import rollout as engine
from jaxmatch.engine.online.graphs import Graph, make_graph
from jaxmatch.engine.online.policy import Policy, Start, Step
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SEED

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
        self._fixed = jax.device_put((tables, make_graph(instance), root))
        self._position = _begin(policy.start, *self._fixed)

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
        clock = np.float32(-1 if time is None else real_number("time", time, 0, 1))
        event = np.array([number, self.arrivals, clock.view(np.int32)], np.int32)
        step, horizon = self._policy.step, self._instance.horizon
        self._position, answer = _advance(step, horizon, *self._fixed, self._position, event)
        self.arrivals += 1
        bin_ = np.asarray(answer).item()
        if bin_ == ILLEGAL:
            raise InputError(
                f"Policy {self._policy.name!r} picked a bin that is not a neighbour of type "
                f"{str(type)!r}. Return a neighbour or -1."
            )
        self.matched += bin_ >= 0
        return self._instance.bin_labels[bin_] if bin_ >= 0 else None


@partial(jax.jit, static_argnames="start")
def _begin(start: Start, tables: Any, graph: Graph, root: UInt32[Array, " 2"]) -> engine.Position:
    return engine.begin(start, tables, graph, sequence_keys(root, jnp.int32(0)))


@partial(jax.jit, static_argnames=("step", "horizon"))
def _advance(
    step: Step,
    horizon: int,
    tables: Any,
    graph: Graph,
    root: UInt32[Array, " 2"],
    position: engine.Position,
    event: Int[Array, " 3"],
) -> tuple[engine.Position, Int[Array, ""]]:
    """`event` is the type, the index and the time's bits: one transfer costs less than three."""
    type_, index, clock = event[0], event[1], event[2].view(jnp.float32)
    time = jnp.where(clock < 0, index.astype(jnp.float32) / horizon, clock)
    key = sequence_keys(root, jnp.int32(0))
    position, bin_, illegal = engine.advance(
        step, tables, graph, position, Arrivals(type_, time), index, key
    )
    return position, jnp.where(illegal, ILLEGAL, bin_)
