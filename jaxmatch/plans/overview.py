"""What `jaxmatch plan` tells the user before they serve with it."""

import math

import numpy as np

from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.plans.losses import TRIALS, has_no_bin
from jaxmatch.plans.plan import Plan
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.readers.summary import model_sentences


def totals(instance: Instance) -> str:
    """What the bins can take and pay, beside the demand."""
    is_limited, budgets = instance.capacities < MAX_CAPACITY, instance.budgets
    parts = []
    if is_limited.any() or budgets is None:
        parts.append(_total("capacity", f"{instance.capacities[is_limited].sum():,}", is_limited))
    if budgets is not None:
        total = math.fsum(budgets[np.isfinite(budgets)])
        amount = f"{total:,.2f}" if total % 1 and math.isclose(total, round(total, 2)) else None
        parts.append(_total("budget", amount or f"{total:,.15g}", np.isfinite(budgets)))
    expected = f"{instance.rates.sum():,.2f}".rstrip("0").rstrip(".")
    return f"{'; '.join(parts)}; expected arrivals: {expected}.".capitalize()


def serving_lines(instance: Instance) -> list[str]:
    """What the instance's durations, shifts or chances are, and what they ask of a server."""
    lines = model_sentences(instance)
    if instance.durations is not None:
        lines.append("When serving, a place stays taken until you call allocator.release(bin).")
    if instance.shifts is not None:
        lines.append("Tell allocator.assign the time or the period, so that it knows the shift.")
    if instance.chances is not None:
        lines.append(
            "When serving, allocator.assign only makes an offer. Book each success with "
            "allocator.confirm(type, bin)."
        )
    return lines


def warnings(plan: Plan) -> list[str]:
    """A line on the types that have no bin, and one on those that the policy turns away."""
    instance, name = plan.instance, plan._rule.name
    hopeless = [instance.type_labels[number] for number in np.flatnonzero(has_no_bin(instance))]
    known = set(hopeless)
    refused = [label for label in plan.lost_types() if label not in known]
    lines = []
    if hopeless:
        lines.append(
            f"Warning: no bin can take {counted(len(hopeless), 'type')} ({quoted(hopeless)}), "
            "so such arrivals are always lost. Check the edges, capacities and budgets."
        )
    if refused:
        rates = dict(zip(instance.type_labels, instance.rates.tolist(), strict=True))
        unseen = sum(rates[label] == 0 for label in refused)
        cause = f" {unseen:,} of them had the rate 0, as does a type that a log lacks." * (
            unseen > 0
        )
        if instance.weights is not None and unseen < len(refused):
            cause += " It may be keeping the bins for heavier arrivals."
        lines.append(
            f"Warning: {name!r} would always lose {counted(len(refused), 'type')} "
            f"({quoted(refused)}): it gave no bin in {TRIALS} trials with every bin empty.{cause} "
            f"To serve them, plan {name + SUFFIX!r}."
        )
    return lines


def _total(noun: str, amount: str, is_limited: np.ndarray) -> str:
    rest = int((~is_limited).sum())
    return f"total {noun}: {amount}" + f", and {counted(rest, 'bin')} without a limit" * (rest > 0)
