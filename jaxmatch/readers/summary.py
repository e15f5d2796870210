"""What an instance or a plan holds, for a check of what was read."""

import dataclasses
import json
import os
import zipfile
from typing import Any

import numpy as np

from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.readers.contents import check_bytes
from jaxmatch.views.reports import Report, Reported

FORMAT = 1


@dataclasses.dataclass(frozen=True, repr=False)
class Summary(Reported):
    """The sizes, degrees, rates, capacities and notes of an instance."""

    instance: AnyInstance

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain JSON data. What a drawn instance does not list is None."""
        instance = self.instance
        data: dict[str, Any] = {
            "format": FORMAT,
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
        }

    def _report(self) -> Report:
        data = self.to_dict()
        counts = {noun: data[f"{noun}s"] for noun in ("type", "bin", "edge")}
        counts["arrival"] = data["horizon"]
        sizes = [counted(count, noun) for noun, count in counts.items() if count is not None]
        totals = {"rates": "total_rate", "capacities": "total_capacity"}
        rows = []
        for name in ("type_degrees", "bin_degrees", "rates", "capacities"):
            if spread := data[name]:
                numbers = [*spread.values(), data[totals.get(name, "edges")]]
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
            [*labels, *data["notes"]],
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
