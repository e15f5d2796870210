"""What an instance holds, for a check of what was read."""

import dataclasses
from typing import Any

import numpy as np

from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.readers.grid import quoted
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
        sizes = [f"{data[n]:,} {n}" for n in ("types", "bins", "edges") if data[n] is not None]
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
            f"{', '.join(sizes)}, {data['horizon']:,} arrivals",
            ["", "least", "mean", "most", "zeros", "total"],
            rows,
            [*labels, *data["notes"]],
        )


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
