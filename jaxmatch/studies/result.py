"""The result of a simulation, as data and as a table."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.studies.tally import Difference, Estimate, PolicyEstimate, Tally
from jaxmatch.views.reports import Report, Reported

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
OPTIMUM = "optimum"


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

    @classmethod
    def _of(cls, tally: Tally, names: Iterable[str], **fields: Any) -> Self:
        """The estimates of `tally`, whose rows are the optimum and then `names`."""
        policies = {name: tally.policy_estimate(row) for row, name in enumerate(names, 1)}
        fields.setdefault("opt", tally.estimate(0))
        result = cls(policies=policies, samples=tally.samples, **fields)
        # Not fields, so that `asdict` and `==` see plain data alone.
        vars(result).update(_tally=tally, _tally_rows=[OPTIMUM, *result._labelled()])
        return result

    def difference(self, a: str, b: str) -> Difference:
        """The lead of `a` over `b`, each a policy's name or "optimum", paired by sequence.

        `mean`, `stderr` and `mean_ci` give it in value; `ratio` and `ci` as a share of the optimum.
        """
        tally, rows = self._paired()
        for name in (a, b):
            if name not in rows:
                raise unknown_name("policy of this result", str(name), rows)
        return tally.lead(rows.index(a), rows.index(b))

    @functools.cached_property
    def sequences(self) -> pd.DataFrame | None:
        """With `keep=True`, the value of the optimum and of each policy on every sequence."""
        if "_tally" not in vars(self) or not self._paired()[0].kept:
            return None
        import pandas as pd

        tally, rows = self._paired()
        return pd.DataFrame(tally.values().T, columns=rows).rename_axis("sequence")

    def to_frame(self) -> pd.DataFrame:
        """The summary: a row for the optimum, then one for each policy."""
        import pandas as pd

        whole = 1.0 if self.opt.mean else math.nan
        rows = [(OPTIMUM, whole, whole, whole, self.opt.mean, self.opt.stderr, math.nan)]
        for (label, e), name in zip(self._labelled().items(), self.policies, strict=True):
            guarantee = self.guarantees.get(name, math.nan)
            rows.append((label, e.ratio, *e.ci, e.mean, e.stderr, guarantee))
        columns = ["policy", "ratio", "ci_low", "ci_high", "mean", "stderr", "guarantee"]
        return pd.DataFrame(rows, columns=columns).set_index("policy")

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data. An undefined number is None."""
        return {"format": FORMAT, **plain(dataclasses.asdict(self))}

    def _report(self) -> Report:
        sizes = ", ".join(f"{n:,} {name}" for name, n in self.instance.items() if n is not None)
        sizes = sizes.removesuffix("horizon") + "arrivals"
        model = " on average" if self.arrivals == "poisson" else ""
        bins = self.instance["bins"] or 1
        ranked = sorted(self._labelled().items(), key=lambda item: -item[1].mean)
        rows = [[OPTIMUM, "", "", _mean(self.opt), f"{self.opt.mean / bins:.4f}"]]
        for name, e in ranked:
            interval = "" if math.isnan(e.ci[0]) else f"{e.ci[0]:.4f} – {e.ci[1]:.4f}"
            ratio = "undefined" if math.isnan(e.ratio) else f"{e.ratio:.4f}"
            rows.append([name, ratio, interval, _mean(e), f"{e.mean / bins:.4f}"])
        return Report(
            f"{sizes}{model}; {self.samples:,} sequences, seed {self.seed}",
            ["policy", "ratio", "95% interval", "matched ± s.e.", "per bin"],
            rows,
            (*self.notes, *self._tie([name for name, _ in ranked[:2]])),
        )

    def _tie(self, best: list[str]) -> list[str]:
        """A note, unless the lead of the best policy over the next is clear of 0."""
        if len(best) < 2 or "_tally" not in vars(self) or not self.opt.mean:
            return []
        lead = self.difference(*best)
        if lead.ci[0] > 0:
            return []
        if math.isnan(lead.stderr):
            reason = "one sequence gives no interval"
        elif lead.stderr == 0:
            reason = "they earned the same on every sequence"
        else:
            low, high = lead.ci
            reason = f"the lead is {lead.ratio:.2g}, with a 95% interval of {low:.2g} to {high:.2g}"
        return [f"{best[0]} and {best[1]} cannot be told apart: {reason}."]

    def _labelled(self) -> dict[str, PolicyEstimate]:
        """The policies by the names that they go by beside the optimum."""
        label = OPTIMUM
        while label in self.policies:
            label += " (policy)"
        return {label if name == OPTIMUM else name: e for name, e in self.policies.items()}

    def _paired(self) -> tuple[Tally, list[str]]:
        if "_tally" not in vars(self):
            raise InputError(
                "This result was built from estimates, which do not pair its policies; "
                "use one that simulate, replay or tune returned."
            )
        return vars(self)["_tally"], vars(self)["_tally_rows"]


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
