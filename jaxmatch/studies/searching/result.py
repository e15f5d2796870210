"""The instance that a search found, as data and as a table."""

import dataclasses
from typing import Any

import numpy as np

from jaxmatch.common.storage import PathLike
from jaxmatch.common.wording import counted
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.instance_file import write_instance
from jaxmatch.studies.result import Result
from jaxmatch.studies.summaries import BOUND, BOUND_NOTE, plain
from jaxmatch.views.reports import Report, Reported

FORMAT = 1
TYPES_SHOWN = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SearchResult(Reported):
    """What `search` found. It prints as a table of the largest rates.

    Attributes:
        instance: The hardest instance found.
        policy: The policy's name.
        confirmation: A simulation on sequences that the search never saw.
        exact: The exact ratio, for `optimal` on up to six unweighted bins of capacity 1. Else None.
    """

    instance: Instance
    policy: str
    confirmation: Result
    exact: float | None

    @property
    def ratio(self) -> float:
        """The policy's ratio on the instance: exact if that is known, and otherwise simulated."""
        return self.confirmation.policies[self.policy].ratio if self.exact is None else self.exact

    def save(self, path: PathLike) -> None:
        """Write the instance to a file that `read_instance` and `jaxmatch run` read."""
        write_instance(self.instance, path)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data, with every type that arrives, largest rate first."""
        found = {"policy": self.policy, "ratio": self.ratio, "exact": self.exact}
        fresh = self.confirmation.to_dict()
        return plain({"format": FORMAT, **found, "types": self._types(), "confirmation": fresh})

    def _types(self) -> list[dict[str, Any]]:
        instance = self.instance
        neighbours = np.split(instance.edge_bins, instance.matrix.indptr[1:-1])
        return [
            {
                "type": instance.type_labels[y],
                "rate": float(instance.rates[y]),
                "bins": [instance.bin_labels[z] for z in neighbours[y]],
            }
            for y in np.argsort(-instance.rates, kind="stable")
            if instance.rates[y] > 0
        ]

    def _report(self) -> Report:
        types, estimate = self._types(), self.confirmation.policies[self.policy]
        notes = [
            f"On {counted(self.confirmation.samples, 'fresh sequence')}: {estimate.ratio:.4f}, "
            f"with the 95% interval {estimate.ci[0]:.4f} – {estimate.ci[1]:.4f}."
        ]
        notes += [BOUND_NOTE] * (self.confirmation.yardstick == BOUND)
        if rest := types[TYPES_SHOWN:]:
            total = sum(each["rate"] for each in rest)
            notes.insert(0, f"Types not shown: {len(rest):,}, with a total rate of {total:.4f}.")
        ratio = f"{self.ratio:.4f}" if self.exact is None else f"{self.exact:.6f}, computed exactly"
        return Report(
            f"{counted(self.instance.bins, 'bin')}, {counted(self.instance.horizon, 'arrival')}: "
            f"{self.policy} has the ratio {ratio}",
            ["type", "rate", "bins"],
            [[t["type"], f"{t['rate']:.4f}", " ".join(t["bins"])] for t in types[:TYPES_SHOWN]],
            notes,
            left=(0, 2),
        )
