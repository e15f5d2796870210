"""The built-in policies by name. Each is the `POLICY` of a module of that name."""

import dataclasses
import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.specs import parse_spec
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.choice import Guide, check_guide
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.policies.completion import SUFFIX, completed
from jaxmatch.policies.proofs import Conditions

FOLDERS = {
    "rate_free": (
        "greedy",
        "random",
        "ranking",
        "min-degree",
        "balance-ocs",
        "balance-swor",
        "perturbed-greedy",
        "exponential-averaging",
        "msvv",
        "dual-descent",
        "stochastic-balance",
    ),
    "two_choices": (
        "adaptive",
        "suggested",
        "correlated",
        "jaillet-lu-general",
        "multistage",
        "evolving",
    ),
    "integral": (
        "non-adaptive",
        "feldman",
        "bahmani-kapralov",
        "jaillet-lu",
        "brubach",
        "haeupler",
    ),
    "sampling": ("swor", "poisson-ocs", "top-half", "balanced", "proposals"),
    "priced": (
        "contention",
        "mean-field",
        "threshold",
        "bayes-selector",
        "bid-price",
        "prophet",
        "regularized-greedy",
        "min-predicted-degree",
        "optimal",
    ),
    "reusable": ("rusmevichientong", "dickerson", "periodic-reranking"),
}
DEFAULTS = ("contention", "adaptive", "adaptive+greedy", "suggested", "greedy", "random", "ranking")
PROPHET_STATES = 10**8  # Past this many, `prophet` takes too long to prepare to be a default.


def policy_names() -> list[str]:
    """The names of the built-in policies.

    Example:
        >>> "ranking" in jm.policy_names()
        True
    """
    return sorted(name for names in FOLDERS.values() for name in names)


def built_in(spec: str) -> Policy:
    """The policy that `NAME` or `NAME:key=value,...` names, `+greedy` or not."""
    if spec.endswith(SUFFIX):
        return completed(built_in(spec.removesuffix(SUFFIX)))
    name, options = parse_spec(spec)
    if name not in policy_names():
        raise unknown_name("policy", name, policy_names())
    return _checked(name).with_options(**options)


def default_policies(instance: AnyInstance) -> list[Policy]:
    """The default policies that can run on `instance`."""
    policies = map(built_in, _default_names(instance))
    return [policy for policy in policies if policy.refusal(instance) is None]


def proven_ratio(name: str, conditions: Conditions) -> float | None:
    """The ratio that is proven for the policy `name`, at its defaults, under `conditions`."""
    module = _module(name)
    if conditions.later_model is not None:
        proof = getattr(module, f"proven_with_{conditions.later_model}", None)
        return None if proof is None else proof(conditions)
    if hasattr(module, "proven"):
        return module.proven(conditions)
    return module.POLICY.guarantee if conditions.classic else None


@functools.cache
def table_builders() -> dict[str, Callable[[Guide], Any]]:
    """For each policy whose tables can be built from a traced guide, the function that does so."""
    modules = {name: _module(name) for name in policy_names()}
    return {name: one.from_guide for name, one in modules.items() if hasattr(one, "from_guide")}


def rule_of(policy: Policy) -> str | None:
    """The built-in policy with the same start and step. Some share them, so its name goes first."""
    stem = policy.name.partition(SUFFIX)[0].partition(":")[0]
    for name in sorted(policy_names(), key=lambda name: name != stem):
        for rule in (name, name + SUFFIX):
            known = built_in(rule)
            if (known.start, known.step) == (policy.start, policy.step):
                return rule
    return None


def _module(name: str) -> ModuleType:
    folder = next(folder for folder, names in FOLDERS.items() if name in names)
    return importlib.import_module(f"{__package__}.{folder}.{name.replace('-', '_')}")


def _default_names(instance: AnyInstance) -> tuple[str, ...]:
    scheduled = getattr(instance, "schedule", None) is not None
    if instance.weights is None and not scheduled:
        return DEFAULTS
    states = int(instance.capacities.clip(max=instance.horizon).sum()) * instance.horizon
    one_choice = "prophet" if scheduled and states <= PROPHET_STATES else "suggested"
    if rivals := [model.rivals for model in instance._models if model.rivals]:
        others = tuple(name for name in rivals[-1] if _is_affordable(name, instance))
    elif instance.weights is None:
        others = ("contention", one_choice, "ranking")
    else:
        others = ("bid-price", one_choice, "perturbed-greedy")
    return ("mean-field", *others, "greedy")


def _is_affordable(name: str, instance: AnyInstance) -> bool:
    """A policy's module may say that an instance is too large for it."""
    return getattr(_module(name), "is_affordable", lambda instance: True)(instance)


@functools.cache
def _checked(name: str) -> Policy:
    return dataclasses.replace(_module(name).POLICY, _check=functools.partial(_check_values, name))


def _check_values(name: str, policy: Policy) -> None:
    """Refuse a bad value now. `prepare` would too, but only after other work."""
    module, options = _module(name), policy.options
    stock = module.POLICY
    is_stock = policy.prepare in (stock.prepare, completed(stock).prepare)
    if not is_stock or options.keys() != stock.options.keys():
        return  # A user's variant gives its options a meaning of its own.
    try:
        if "guide" in options:
            check_guide(options["guide"], stock.options["guide"])
        if hasattr(module, "check_options"):
            module.check_options(**options)
    except InputError as error:
        raise InputError(f"Policy {policy.name!r}: {error}") from None
