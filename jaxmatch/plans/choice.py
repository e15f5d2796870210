"""From what a user names, a policy, its file or a plan's path, to policies and plans."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path

from jaxmatch.common.errors import InputError
from jaxmatch.common.specs import IN_FILE
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.instances.drawn import AnyInstance, require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.plan import Plan, load_plan
from jaxmatch.policies.completion import SUFFIX, completed
from jaxmatch.policies.files import from_file
from jaxmatch.policies.prepared import prepare_tables
from jaxmatch.policies.registry import built_in, default_policies, policy_names

PolicyChoice = str | Policy | Iterable[str | Policy] | None


def get_policy(spec: str | Policy) -> Policy:
    """The policy that `NAME`, `file.py:NAME` or a plan's path names, `+greedy` or not.

    Either kind of name may go on with `:key=value,...`.

    Example:
        >>> dict(jm.get_policy("suggested:guide=basic").options)
        {'guide': 'basic'}
    """
    return policy_from(spec, Path())


def policy_from(spec: str | Policy, folder: Path) -> Policy:
    """The same, with paths that start from `folder`."""
    if isinstance(spec, Policy):
        return spec
    if not isinstance(spec, str):
        raise InputError(f"{spec!r} is not a policy; give a name or a jaxmatch.Policy.")
    if spec.endswith(SUFFIX):
        return completed(policy_from(spec.removesuffix(SUFFIX), folder))
    if IN_FILE.fullmatch(spec):
        return from_file(spec, folder)
    is_file = os.path.isfile(folder / spec) or spec.endswith(".plan")
    if is_file and spec.partition(":")[0].strip() not in policy_names():
        return dataclasses.replace(load_plan(folder / spec).policy, name=spec)
    return built_in(spec)


def choose_policies(choice: PolicyChoice, instance: AnyInstance) -> list[Policy]:
    """The policies of `choice`, all fit for `instance`. None means the defaults that are."""
    if choice is None:
        return default_policies(instance)
    specs = choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    chosen: dict[str, Policy] = {}
    for policy in map(get_policy, dict.fromkeys(specs)):
        if chosen.setdefault(policy.name, policy) is not policy:
            raise InputError(f"Two policies are named {policy.name!r}; rename one.")
        if reason := policy.refusal(instance):
            others = ", ".join(other.name for other in default_policies(instance))
            raise InputError(f"{policy.name!r} cannot run here: {reason}. Try one of: {others}.")
    return list(chosen.values())


def choose_policy(choice: str | Policy, instance: AnyInstance, holder: str) -> Policy:
    """The one policy of `choice`, which `holder` will hold."""
    if not isinstance(choice, str | Policy):
        raise InputError(f"{holder} holds one policy, and got {choice!r}; give a name or a Policy.")
    return choose_policies(choice, instance)[0]


def strongest_default(instance: Instance) -> str:
    """What to plan or tune when no policy is named. `contention` ignores weights and periods."""
    is_plain = instance.weights is None and instance.schedule is None
    return "contention" if is_plain else "mean-field"


def make_plan(
    instance: Instance,
    policy: str | Policy,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    progress: bool | None = None,
) -> Plan:
    """Prepare `policy` as `simulate` does under the same arguments, and keep its tables.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> allocator = jm.make_plan(graph, "greedy").start()
        >>> allocator.assign(0), allocator.assign(1)  # The second finds its only bin full.
        ('0', None)
    """
    require_listed(instance, "A plan")
    policy = choose_policy(policy, instance, "A plan")
    briefing = Briefing(Source(instance, arrivals, seed), stat_samples, progress)
    return Plan(instance, policy, prepare_tables(policy, briefing))
