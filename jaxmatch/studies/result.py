"""The result of a simulation, as data and as a table."""

import dataclasses
import math
from typing import Any

from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.studies.tally import Estimate, PolicyEstimate
from jaxmatch.views.reports import Report, Reported

FORMAT = 1


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Reported):
    """What `simulate` found. It prints as a table.

    Attributes:
        instance: The counts of `types`, `bins` and `edges`, and the `horizon`. Types and edges
            are None where they cannot be listed.
        opt: The `mean` and `stderr` of the optimum.
        policies: By name, each policy's `mean`, `stderr`, `ratio` and 95% interval `ci`.
        samples: The sequences that were evaluated.
        stat_samples: The sequences behind f, if a policy used it.
        seed: The seed.
        arrivals: The arrival model.
        notes: Anything that a reader of the numbers should know.
        guarantees: By name, the proven ratio of each policy whose proof covers this run.
    """

    instance: dict[str, int | None]
    opt: Estimate
    policies: dict[str, PolicyEstimate]
    samples: int
    stat_samples: int
    seed: int
    arrivals: str
    notes: tuple[str, ...] = ()
    guarantees: dict[str, float] = dataclasses.field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data. An undefined number is None."""
        return {"format": FORMAT, **plain(dataclasses.asdict(self))}

    def _report(self) -> Report:
        sizes = ", ".join(f"{n:,} {name}" for name, n in self.instance.items() if n is not None)
        sizes = sizes.removesuffix("horizon") + "arrivals"
        model = " on average" if self.arrivals == "poisson" else ""
        bins = self.instance["bins"] or 1
        rows = [["optimum", "", "", _mean(self.opt), f"{self.opt.mean / bins:.4f}"]]
        for name, e in sorted(self.policies.items(), key=lambda item: -item[1].mean):
            interval = "" if math.isnan(e.ci[0]) else f"{e.ci[0]:.4f} – {e.ci[1]:.4f}"
            ratio = "undefined" if math.isnan(e.ratio) else f"{e.ratio:.4f}"
            rows.append([name, ratio, interval, _mean(e), f"{e.mean / bins:.4f}"])
        return Report(
            f"{sizes}{model}; {self.samples:,} sequences, seed {self.seed}",
            ["policy", "ratio", "95% interval", "matched ± s.e.", "per bin"],
            rows,
            self.notes,
        )


def summary_of(instance: AnyInstance) -> dict[str, int | None]:
    """The sizes that a result reports."""
    listed = None if isinstance(instance, DrawnInstance) else instance
    return {
        "types": None if listed is None else listed.types,
        "bins": instance.bins,
        "edges": None if listed is None else listed.edges,
        "horizon": instance.horizon,
    }


def plain(value: Any) -> Any:
    """`value` with lists for tuples and None for NaN, as strict JSON needs."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def _mean(estimate: Estimate) -> str:
    spread = "" if math.isnan(estimate.stderr) else f" ± {estimate.stderr:.2f}"
    return f"{estimate.mean:,.2f}{spread}"
