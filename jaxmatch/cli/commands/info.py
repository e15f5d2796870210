"""`jaxmatch info`."""

import functools
from typing import Any

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import flag_name, reads_instance
from jaxmatch.common.errors import InputError


@reads_instance()
def _describe_instance(
    instance: "jaxmatch.Instance | jaxmatch.DrawnInstance", as_json: options.AsJson = False
) -> None:
    """Show what was read: sizes, rates, capacities, weights and every guess, or a plan."""
    from jaxmatch.readers.summary import Summary

    options.show(Summary(instance), as_json)


@functools.wraps(_describe_instance)
def command(instance: str, as_json: bool, **flags: Any) -> None:
    """Describe the plan or the instance that `instance` names."""
    from jaxmatch.readers.summary import PlanSummary, plan_header

    if (header := plan_header(instance)) is None:
        _describe_instance(instance, as_json=as_json, **flags)
        return
    if given := [flag_name(name) for name, value in flags.items() if value is not None]:
        raise InputError(f"{instance} is a plan, whose instance is fixed; leave out {given[0]}.")
    # A plan holds no code. Nothing is run here, so any policy may stand in for the user's own.
    is_own = header.get("rule") is None
    stand_in = jaxmatch.Policy("stand-in", lambda _, state, arrival: (state, arrival.type))
    plan = jaxmatch.load_plan(instance, stand_in if is_own else None)
    options.show(PlanSummary(plan.instance, plan.policy.name, is_own, header["format"]), as_json)
