"""The built-in policies: one module each, with a `POLICY` of the module's name."""

import dataclasses
import importlib
import os
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.specs import parse_spec
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.choice import check_guide
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.policies.completion import SUFFIX, completed

FOLDERS = {
    "rate_free": ("greedy", "random", "ranking", "min-degree", "balance-ocs", "balance-swor"),
    "two_choices": ("adaptive", "suggested", "correlated", "jaillet-lu-general"),
    "integral": (
        "non-adaptive",
        "feldman",
        "bahmani-kapralov",
        "jaillet-lu",
        "brubach",
        "haeupler",
    ),
    "sampling": ("swor", "poisson-ocs", "top-half", "balanced"),
    "priced": ("contention", "regularized-greedy", "min-predicted-degree", "optimal"),
}
DEFAULTS = ("contention", "adaptive", "adaptive+greedy", "suggested", "greedy", "random", "ranking")

PolicyChoice = str | Policy | Iterable[str | Policy] | None


def policy_names() -> list[str]:
    """The names of the built-in policies."""
    return sorted(name for names in FOLDERS.values() for name in names)


def get_policy(spec: str | Policy) -> Policy:
    """The policy that `NAME`, `NAME:key=value,...` or a plan's path names, `+greedy` or not."""
    if isinstance(spec, Policy):
        return spec
    if not isinstance(spec, str):
        raise InputError(f"{spec!r} is not a policy; give a name or a jaxmatch.Policy.")
    if spec.endswith(SUFFIX):
        return completed(get_policy(spec.removesuffix(SUFFIX)))
    if spec.partition(":")[0].strip() not in policy_names() and _names_file(spec):
        from jaxmatch.plans.files import load_plan

        return dataclasses.replace(load_plan(spec).policy, name=spec)
    name, options = parse_spec(spec)
    if name not in policy_names():
        raise unknown_name("policy", name, policy_names())
    folder = next(folder for folder, names in FOLDERS.items() if name in names)
    module = importlib.import_module(f"{__package__}.{folder}.{name.replace('-', '_')}")
    policy: Policy = module.POLICY.with_options(**options)
    try:
        _check_values(module, policy.options)
    except InputError as error:
        raise InputError(f"Policy {policy.name!r}: {error}") from None
    return policy


def choose_policies(choice: PolicyChoice, instance: AnyInstance) -> list[Policy]:
    """The policies of `choice`, all fit for `instance`. None means the defaults that are."""
    if choice is None:
        return [p for p in map(get_policy, DEFAULTS) if p.refusal(instance) is None]
    specs = choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    chosen: dict[str, Policy] = {}
    for policy in map(get_policy, dict.fromkeys(specs)):
        if chosen.setdefault(policy.name, policy) is not policy:
            raise InputError(f"Two policies are named {policy.name!r}; rename one.")
        if reason := policy.refusal(instance):
            others = ", ".join(other.name for other in choose_policies(None, instance))
            raise InputError(f"{policy.name!r} cannot run here: {reason}. Try one of: {others}.")
    return list(chosen.values())


def _check_values(module: ModuleType, options: Mapping[str, Any]) -> None:
    """Refuse a bad value now. `prepare` would too, but only after other work."""
    if "guide" in options:
        check_guide(options["guide"], module.POLICY.options["guide"])
    if hasattr(module, "check_options"):
        module.check_options(**options)


def _names_file(spec: str) -> bool:
    return os.path.isfile(spec) or spec.endswith(".plan")
