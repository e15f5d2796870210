"""The policies that have an offset for each bin over time, and so can be tuned."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.choice import get_policy, strongest_default
from jaxmatch.policies.priced import contention, mean_field
from jaxmatch.policies.priced.curves import Curves
from jaxmatch.policies.priced.prices import Prices
from jaxmatch.studies.tuning.race import Race, soft_contention, soft_mean_field


class Course(NamedTuple):
    """The settings of training. For prices, the first two are relative to a typical weight.

    Attributes:
        temperature: The softmax temperature at the last step.
        pace: The learning rate at the first step. It falls linearly to 0.
        heat: The first step's temperature, as a multiple of the last's.
    """

    temperature: float
    pace: float
    heat: float = 1


FACTORS = Course(0.1, 0.015)
PRICES = Course(0.025, 0.01)
FIRST_PRICES = Course(0.025, 0.04, heat=20)
"""Prices of 0 are far from the best, and at a low temperature no arrival would be refused."""


class Tunable(NamedTuple):
    """A policy whose tables have `offsets`.

    Attributes:
        policy: The policy, under the name of a result.
        flat: Prepares tables that play as `greedy` does.
        soft_step: What training plays in the place of its step.
        has_prices: Whether the offsets are values. Otherwise they are logarithms of factors.
    """

    policy: Policy
    flat: Callable[[Briefing], Any]
    soft_step: Callable[..., tuple[Any, Race]]
    has_prices: bool


class Start(NamedTuple):
    """The policy that tuning begins with, its kind, and the course that suits it."""

    policy: Policy
    kind: Tunable
    course: Course

    def temperatures(self, instance: Instance) -> Float[np.ndarray, " types"]:
        """Each type's temperature, at the last step."""
        if not self.kind.has_prices:
            return np.full(instance.types, self.course.temperature)
        heaviest = instance._heaviest
        fallback = heaviest.max() if heaviest.any() else 1
        return self.course.temperature * np.where(heaviest > 0, heaviest, fallback)

    def paces(self, instance: Instance) -> Float[np.ndarray, " bins"]:
        """Each bin's pace, at the first step."""
        scales = typical_weights(instance) if self.kind.has_prices else np.ones(instance.bins)
        return self.course.pace * scales


def typical_weights(instance: Instance) -> Float[np.ndarray, " bins"]:
    """The mean weight of the arrivals that each bin may take, or 0 if there are none."""
    bins, rates = instance.edge_bins, instance.rates[instance.edge_types]
    totals = np.bincount(bins, rates * instance.edge_weights, instance.bins)
    return totals / np.maximum(np.bincount(bins, rates, instance.bins), 1e-300)


def _flat_costs(briefing: Briefing) -> contention.Priorities:
    tables = contention.prepare(briefing, effort=0)
    return tables._replace(loads=np.ones_like(tables.loads), by_room=np.array(False))


def _flat_prices(briefing: Briefing) -> Prices:
    tables = mean_field.prices_of(briefing, asked=0, learn=False)
    large = tables.large
    if large is not None:
        large = large._replace(curves=Curves.blank(large.demand))
    return tables._replace(values=np.zeros_like(tables.values), large=large)


TUNABLES = {
    "contention": Tunable(
        dataclasses.replace(contention.POLICY, name="tuned"), _flat_costs, soft_contention, False
    ),
    "mean-field": Tunable(
        dataclasses.replace(mean_field.POLICY, name="tuned"), _flat_prices, soft_mean_field, True
    ),
}


def choose_start(start: str | Policy | None, instance: Instance) -> Start:
    """What `start` names on this instance."""
    usual = strongest_default(instance)
    if start in ("flat", "greedy"):
        kind = TUNABLES[usual]
        flat = dataclasses.replace(kind.policy, name="flat", prepare=kind.flat, options={})
        return Start(flat, kind, FIRST_PRICES if kind.has_prices else FACTORS)
    policy = get_policy(usual if start is None else start)
    for kind in TUNABLES.values():
        if (policy.start, policy.step) == (kind.policy.start, kind.policy.step):
            return Start(policy, kind, PRICES if kind.has_prices else FACTORS)
    raise InputError(
        f"{policy.name!r} has no priorities to tune; "
        "start from contention, mean-field, flat or an earlier tuned policy."
    )
