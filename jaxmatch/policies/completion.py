"""Greedy completion: an arrival that a rule would lose takes any free neighbour."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.graphs import empty_of
from jaxmatch.engine.online.policy import Policy, Start, Step
from jaxmatch.guides.briefing import Briefing

SUFFIX = "+greedy"


def completed(policy: Policy) -> Policy:
    """`policy`, completed greedily.

    The rule plays on a shadow occupancy that the fallback never touches. So every bin that the
    rule alone would fill is still filled, and its guarantee carries over.
    """
    start, step = _completed_functions(policy.start, policy.step)
    return dataclasses.replace(
        policy,
        name=policy.name + SUFFIX,
        start=start,
        step=step,
        prepare=functools.partial(_prepare, policy.prepare),
    )


def _prepare(prepare: Any, briefing: Briefing, **options: Any) -> tuple[Any, Any]:
    return prepare(briefing, **options), empty_of(briefing.instance)


@functools.lru_cache(maxsize=256)  # The same functions again, so that nothing compiles twice.
def _completed_functions(start: Start, step: Step) -> tuple[Start, Step]:
    def completed_start(tables: Any, key: Array) -> Any:
        return start(tables[0], key), tables[1]

    def completed_step(tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        inner, shadow = state
        inner, pick = step(tables[0], inner, arrival._under(shadow))
        pick = jnp.asarray(pick)
        safe = jnp.clip(pick, -1, arrival._graph.bins - 1)
        accepted = shadow.is_free(safe)
        # An illegal pick is passed on, for the engine to report.
        illegal = (pick != -1) & ((pick != safe) | ~arrival._is_neighbour(jnp.maximum(safe, 0)))
        stands = illegal | (accepted & arrival.is_free(safe))
        return (inner, shadow.add(safe, accepted)), jnp.where(stands, pick, arrival.first_free())

    return completed_start, completed_step
