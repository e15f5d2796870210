"""Greedy completion: an arrival that a rule would lose goes where `greedy` would send it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy, Start, Step
from jaxmatch.engine.online.rollout import checked, place
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.guides.briefing import Briefing
from jaxmatch.policies.proofs import Conditions

SUFFIX = "+greedy"


def completed(policy: Policy) -> Policy:
    """`policy`, completed greedily.

    The rule plays on a shadow occupancy that the fallback never touches. So every bin that the
    rule alone would fill is still filled.
    """
    start = _Start(policy.start)
    step: Step = _Step(policy.step)
    if isinstance(policy.step, PaddedStep) and policy.step.start == policy.start:
        step = PaddedStep(step, _Pad(policy.step.pad), start)
    name, prepare = policy.name + SUFFIX, _Prepare(policy.prepare)
    return dataclasses.replace(policy, name=name, start=start, step=step, prepare=prepare)


def keeps_ratio(run: Conditions) -> bool:
    """Whether completion cannot lose value: a fallback never shuts out a heavier arrival."""
    return run.keeps_heaviest or run.budgets_alone


# These compare by the rule that they wrap, so completing it again compiles nothing.
@dataclasses.dataclass(frozen=True)
class _Prepare:
    rule: Callable[..., Any]

    def __call__(self, briefing: Briefing, **options: Any) -> tuple[Any, Occupancy]:
        return self.rule(briefing, **options), empty_occupancy(briefing.instance)


@dataclasses.dataclass(frozen=True)
class _Pad:
    rule: Callable[[Any, SizeClass], Any]

    def __call__(self, tables: tuple[Any, Occupancy], sizes: SizeClass) -> tuple[Any, Occupancy]:
        return self.rule(tables[0], sizes), tables[1].padded(sizes)


@dataclasses.dataclass(frozen=True)
class _Start:
    rule: Start

    def __call__(self, tables: tuple[Any, Occupancy], key: Array) -> tuple[Any, Occupancy]:
        return self.rule(tables[0], key), tables[1]


@dataclasses.dataclass(frozen=True)
class _Step:
    rule: Step

    def __call__(self, tables: Any, state: Any, arrival: Arrival) -> tuple[Any, Array]:
        shadowed = arrival._under(state[1])
        inner, pick = checked(self.rule(tables[0], state[0], shadowed))
        shadow, move = place(shadowed, pick)
        # An illegal pick is passed on, for the engine to report.
        stands = move.illegal | (place(arrival, move.bin)[1].bin >= 0)
        return (inner, shadow), jnp.where(stands, pick, arrival.best_free())
