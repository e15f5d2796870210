"""Which proven ratios apply to a run."""

from collections.abc import Iterable

import numpy as np

from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.policies.completion import SUFFIX, keeps_ratio
from jaxmatch.policies.proofs import Conditions
from jaxmatch.policies.registry import built_in, policy_names, proven_ratio


def guarantees_of(
    policies: Iterable[Policy],
    instance: AnyInstance,
    forecast: AnyInstance | None,
    arrivals: str,
) -> dict[str, float]:
    """The proofs cover built-in rules at their defaults, told the true rates."""
    if forecast is not None and not _is_right(forecast, instance):
        return {}
    conditions = Conditions.of(instance, arrivals)
    ratios = {policy.name: _ratio(policy, conditions) for policy in policies}
    return {name: ratio for name, ratio in ratios.items() if ratio is not None}


def _ratio(policy: Policy, conditions: Conditions) -> float | None:
    name, completions = policy.name.replace(SUFFIX, "").partition(":")[0], policy.name.count(SUFFIX)
    if name not in policy_names() or (completions and not keeps_ratio(conditions)):
        return None
    stock = built_in(name + SUFFIX * completions)
    parts = ("start", "step", "prepare", "options")
    is_stock = all(getattr(policy, part) == getattr(stock, part) for part in parts)
    return proven_ratio(name, conditions) if is_stock else None


def _is_right(forecast: AnyInstance, instance: AnyInstance) -> bool:
    told, true = (getattr(one, "schedule", None) for one in (forecast, instance))
    if told is None or true is None:
        return told is true and np.allclose(forecast.rates, instance.rates, 1e-9, 0)
    return told.shape == true.shape and (abs(told - true) - 1e-9 * true).max() <= 0
