"""Which proven ratios apply to a run."""

from collections.abc import Iterable

import numpy as np

from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.policies.registry import built_in, policy_names


def guarantees_of(
    policies: Iterable[Policy], instance: AnyInstance, forecast: AnyInstance | None
) -> dict[str, float]:
    """The proofs cover built-in rules at their defaults, on unit bins, told the true rates."""
    if instance.has_capacities:
        return {}
    if forecast is not None and not np.allclose(forecast.rates, instance.rates, 1e-9, 0):
        return {}
    return {p.name: p.guarantee for p in policies if p.guarantee is not None and _is_stock(p)}


def _is_stock(policy: Policy) -> bool:
    name = policy.name.replace(SUFFIX, "").partition(":")[0]
    if name not in policy_names():
        return False
    stock = built_in(name + SUFFIX * policy.name.count(SUFFIX))
    parts = ("start", "step", "prepare", "options", "guarantee")
    return all(getattr(policy, part) == getattr(stock, part) for part in parts)
