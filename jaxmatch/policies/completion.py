"""Greedy completion: an arrival that a rule would lose goes where `greedy` would send it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.engine.online.player import pads
from jaxmatch.engine.online.policy import Policy, Start, Step
from jaxmatch.engine.online.rollout import checked, place
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.proofs import Conditions

SUFFIX = "+greedy"
Completed = tuple[Any, Occupancy | None]
"""The rule's own tables or state, and the bins as the rule alone would have filled them."""


def completed(policy: Policy) -> Policy:
    """`policy`, completed greedily.

    The rule plays on a shadow occupancy that the fallback never touches. So every bin that the
    rule alone would fill is still filled. Where places come back or offers fail, no shadow can
    follow the bins, and the rule sees them as they are.

    Example:
        >>> jm.completed(jm.get_policy("suggested"))
        Policy('suggested+greedy')
    """
    step: Any = policy.step
    return dataclasses.replace(
        policy,
        name=policy.name + SUFFIX,
        step=_Step(step),
        start=_Start(policy.start),
        prepare=_Prepare(policy.prepare),
        axes=_Pad(step.pad) if pads(policy) else None,
    )


def keeps_ratio(run: Conditions) -> bool:
    """Whether completion cannot lose value: a fallback never shuts out a heavier arrival."""
    return run.later_model is None and (run.keeps_heaviest or run.budgets_alone)


# These compare by the rule that they wrap, so completing it again compiles nothing.
@dataclasses.dataclass(frozen=True)
class _Prepare:
    rule: Callable[..., Any]

    def __call__(self, briefing: Briefing, **options: Any) -> Completed:
        instance = briefing.instance
        shadow = empty_occupancy(instance) if instance._only_fills else None
        return self.rule(briefing, **options), shadow


@dataclasses.dataclass(frozen=True)
class _Pad:
    rule: Callable[[Any, SizeClass], Any]

    def __call__(self, tables: Completed, sizes: SizeClass) -> Completed:
        return self.rule(tables[0], sizes), None if tables[1] is None else tables[1].padded(sizes)


@dataclasses.dataclass(frozen=True)
class _Start:
    rule: Start

    def __call__(self, tables: Completed, key: Array) -> Completed:
        return self.rule(tables[0], key), tables[1]


@dataclasses.dataclass(frozen=True)
class _Step:
    rule: Step

    def __call__(self, tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        if state[1] is None:
            inner, pick = checked(self.rule(tables[0], state[0], arrival))
            move = place(arrival, pick, jnp.int32(0))[1]
            stands = move.illegal | (move.offered >= 0)
            return (inner, None), jnp.where(stands, pick, arrival.best_free())
        shadowed = arrival.under(state[1])
        inner, pick = checked(self.rule(tables[0], state[0], shadowed))
        shadow, move = place(shadowed, pick)
        # An illegal pick is passed on, for the engine to report.
        stands = move.illegal | (place(arrival, move.bin)[1].bin >= 0)
        return (inner, shadow), jnp.where(stands, pick, arrival.best_free())
