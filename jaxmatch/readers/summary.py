"""What an instance or a plan holds, for a check of what was read."""

import dataclasses
import json
import os
import zipfile
from typing import Any

import numpy as np

from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.readers.contents import check_bytes
from jaxmatch.views.reports import Report, Reported

_TOTALS = {
    "type_degrees": "edges",
    "bin_degrees": "edges",
    "rates": "total_rate",
    "period_arrivals": "total_rate",
    "capacities": "total_capacity",
    "weights": "total_weight",
    "budgets": "total_budget",
    "durations": None,
    "open_bins": None,
    "chances": None,
}


@dataclasses.dataclass(frozen=True, repr=False)
class Summary(Reported):
    """The sizes of an instance, the spread of each of its amounts, and its notes."""

    instance: AnyInstance

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain JSON data. What a drawn instance does not list is None."""
        instance = self.instance
        data: dict[str, Any] = {
            "format": 1,
            "types": None,
            "bins": instance.bins,
            "edges": None,
            "horizon": instance.horizon,
            "total_rate": float(f"{instance.rates.sum():.12g}"),
            "total_capacity": instance.bins,
            **dict.fromkeys(("type_degrees", "bin_degrees", "rates", "capacities")),
            "first_types": [],
            "first_bins": [],
            "notes": list(instance.notes),
        }
        if isinstance(instance, DrawnInstance):
            return data | {"type_degrees": _spread(instance.degrees, instance.rates)}
        return data | {
            "types": instance.types,
            "edges": instance.edges,
            "total_capacity": int(instance.capacities.sum()),
            "type_degrees": _spread(instance.degrees),
            "bin_degrees": _spread(np.bincount(instance.edge_bins, minlength=instance.bins)),
            "rates": _spread(instance.rates),
            "capacities": _spread(instance.capacities),
            "first_types": list(instance.type_labels[:5]),
            "first_bins": list(instance.bin_labels[:5]),
            **_since_format_2(instance),
            **_since_format_3(instance),
        }

    def _report(self) -> Report:
        data = self.to_dict()
        counts = {noun: data[f"{noun}s"] for noun in ("type", "bin", "edge")}
        noun = "arrival" if data["total_rate"] > data["horizon"] - 1e-3 else "step"
        counts |= {noun: data["horizon"], "period": data.get("periods")}
        sizes = [counted(count, noun) for noun, count in counts.items() if count is not None]
        rows, terms = [], _terms(data)
        if isinstance(self.instance, Instance):
            terms += model_sentences(self.instance)
        for name, total in _TOTALS.items():
            if (spread := data.get(name)) and not (name == "capacities" and _is_unlimited(data)):
                numbers = [*spread.values(), None if total is None else data[total]]
                rows.append([name.replace("_", " "), *map(_shown, numbers)])
        labels = [
            f"First {side}: {quoted(data[f'first_{side}'])}"
            for side in ("types", "bins")
            if data[f"first_{side}"]
        ]
        return Report(
            ", ".join(sizes),
            ["", "least", "mean", "most", "zeros", "total"],
            rows,
            [*terms, *labels, *data["notes"]],
        )


@dataclasses.dataclass(frozen=True, repr=False)
class PlanSummary(Summary):
    """The policy of a plan file, and the instance that it was prepared for."""

    policy: str
    own_policy: bool
    plan_format: int

    def to_dict(self) -> dict[str, Any]:
        """The instance's summary, with the key `plan`."""
        plan = {"policy": self.policy, "own_policy": self.own_policy, "format": self.plan_format}
        return super().to_dict() | {"plan": plan}

    def _report(self) -> Report:
        report = super()._report()
        use = (
            "The policy is a user's own, and the plan holds its tables but not its code. "
            "Load it with jaxmatch.load_plan(path, policy)."
            if self.own_policy
            else "Load it with jaxmatch.load_plan(path)."
        )
        return report._replace(
            title=f"A plan of the policy {self.policy!r} for {report.title}",
            notes=[*report.notes, f"It has plan format {self.plan_format}. {use}"],
        )


def plan_header(path: str) -> dict[str, Any] | None:
    """The header of a plan file, or None for anything else. A damaged header is empty."""
    if not os.path.isfile(path):  # A pipe can be read only once.
        return None
    try:
        archive = zipfile.ZipFile(path)
    except Exception:  # Whatever else it is, the readers will say.
        return None
    with archive:
        if "plan.json" not in archive.namelist():
            return None
        member = archive.getinfo("plan.json")
        check_bytes(member.file_size, member.compress_size)
        try:
            return dict(json.loads(archive.read(member)))
        except Exception:  # `load_plan` names the damage.
            return {}


def _since_format_2(instance: Instance) -> dict[str, Any]:
    """The keys of weights, budgets and periods, if the instance has any."""
    if instance.weights is None and instance.schedule is None:
        return {}
    data: dict[str, Any] = {"format": 2, "disposal": instance.disposal}
    budgets = None if instance.budgets is None else instance.budgets[instance.budgets < np.inf]
    for name, values in (("weight", instance.weights), ("budget", budgets)):
        data[f"{name}s"] = None if values is None or not values.size else _spread(values)
        data[f"total_{name}"] = None if values is None else float(f"{values.sum():.12g}")
    data["bins_without_budget"] = None if budgets is None else instance.bins - len(budgets)
    if instance.schedule is None:
        return data | {"periods": None, "period_arrivals": None}
    arrivals = instance.schedule.sum(axis=1)
    return data | {"periods": len(arrivals), "period_arrivals": _spread(arrivals)}


def _since_format_3(instance: Instance) -> dict[str, Any]:
    """The keys of durations, shifts and chances, if the instance has any."""
    durations, shifts, chances = instance.durations, instance.shifts, instance.chances
    if durations is None and shifts is None and chances is None:
        return {}
    data: dict[str, Any] = dict.fromkeys(
        ("durations", "endless_types", "duration_law", "span", "offered_load")
    )
    if durations is not None:
        finite = durations[durations < np.inf]
        data = {
            "durations": _spread(finite) if finite.size else None,
            "endless_types": len(durations) - len(finite),
            "duration_law": instance.duration_law,
            "span": instance.span,
            "offered_load": float(f"{offered_load(instance):.12g}"),
        }
    return data | {
        "format": 3,
        "shift_periods": None if shifts is None else len(shifts),
        "open_bins": None if shifts is None else _spread(shifts.sum(axis=1)),
        "chances": None if chances is None or not chances.size else _spread(chances),
    }


def offered_load(instance: Instance) -> float:
    """The rate of arrival times the mean duration, where none counts for more than a sequence."""
    assert instance.durations is not None
    span = instance.horizon if instance.span is None else instance.span
    return float(instance.rates @ np.minimum(instance.durations, span) / span)


def model_sentences(instance: Instance) -> list[str]:
    """A sentence or two on each of the durations, the shifts and the chances."""
    sentences = []
    if (durations := instance.durations) is not None:
        law = "a fixed" if instance.duration_law == "fixed" else "an exponential"
        if instance.span is None:
            unit = "Durations count steps."
        else:
            unit = f"In the durations' unit, a sequence lasts {_shown(instance.span)}."
        sentences += [
            f"A place comes back after {law} duration. {unit}",
            f"Serving every arrival would keep about {offered_load(instance):,.2f} places busy.",
        ]
        if endless := np.count_nonzero(durations == np.inf):
            sentences.append(f"For {counted(int(endless), 'type')}, the place never comes back.")
    if (shifts := instance.shifts) is not None:
        sentences.append(
            f"The shifts cut a sequence into {counted(len(shifts), 'equal period')}, and a bin is "
            f"open for {shifts.mean():.0%} of them on average."
        )
    if instance.chances is not None:
        sentences.append("An offer earns its weight, and uses its bin, only if it succeeds.")
    return sentences


def _is_unlimited(data: dict[str, Any]) -> bool:
    return "weights" in data and data["capacities"]["min"] == MAX_CAPACITY


def _terms(data: dict[str, Any]) -> list[str]:
    """What the bins do that the table does not show."""
    terms = ["A full bin may drop its lightest arrival."] if data.get("disposal") else []
    if _is_unlimited(data):
        terms.append("The bins hold any number of arrivals.")
    if free := data.get("bins_without_budget"):
        terms.append(f"The budgets leave out {counted(free, 'bin')} with no limit.")
    return terms


def _spread(values: np.ndarray, weights: np.ndarray | None = None) -> dict[str, float]:
    return {
        "min": values.min().item(),
        "mean": float(np.average(values, weights=weights)),
        "max": values.max().item(),
        "zeros": int(np.count_nonzero(values == 0)),
    }


def _shown(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"
