"""The result of a simulation, as data."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.studies.ceilings.choice import Bound
from jaxmatch.studies.ceilings.result import Ceiling, ceiling_of
from jaxmatch.studies.result_table import report_of
from jaxmatch.studies.summaries import BOUND, CEILING, OPTIMUM, plain, summary_of, yardstick_of
from jaxmatch.studies.tally import Difference, Estimate, PolicyEstimate, Tally
from jaxmatch.views.latex import tabular
from jaxmatch.views.reports import Report, Reported

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 3
"""That of a result with a ceiling. One without keeps format 2, or without weights format 1."""


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Reported):
    """What `simulate` found. It prints as a table.

    Attributes:
        instance: The counts of `types`, `bins` and `edges`, and the `horizon`. Types and edges
            are None where they cannot be listed.
        opt: The `mean` and `stderr` of the optimum, or of its bound.
        policies: By name, each policy's `mean`, `stderr`, `ratio` and 95% interval `ci`.
        samples: The sequences that were evaluated.
        stat_samples: The sequences behind f, if a policy used it.
        seed: The seed.
        arrivals: The arrival model.
        notes: Anything that a reader of the numbers should know.
        guarantees: By name, the proven ratio of each policy whose proof covers this run.
        matched: With weights, where each `mean` is a value, the mean number of arrivals that
            "optimum" and each policy matched.
        yardstick: "optimum", or "bound" under budgets, durations or chances, where the LP bound
            takes its place.
        ceiling: If it was asked for, an upper bound on every online policy, with each policy's
            share of it.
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
    _: dataclasses.KW_ONLY
    matched: dict[str, float] | None = None
    yardstick: str = OPTIMUM
    ceiling: Ceiling | None = None

    @classmethod
    def _of(
        cls,
        tally: Tally,
        names: Iterable[str],
        instance: AnyInstance,
        deterministic: Collection[str] | None = None,
        bound: Bound | None = None,
        **fields: Any,
    ) -> Self:
        """The estimates of `tally`, whose rows are the optimum and then `names`.

        Give `deterministic` when every sample holds the same arrivals, so that the optimum is
        exact. It names the policies that make no random choice, and so are exact too.
        Give `bound` if it scored a ceiling.
        """
        names = list(names)
        if deterministic is not None:
            exact = [0, *(row for row, name in enumerate(names, 1) if name in deterministic)]
            tally = dataclasses.replace(tally, exact=frozenset(exact))
        policies = {name: tally.policy_estimate(row) for row, name in enumerate(names, 1)}
        fields.setdefault("opt", tally.estimate(0))
        yardstick = yardstick_of(instance)
        rows = [yardstick, *_beside(yardstick, bound is not None, policies)]
        private: dict[str, Any] = {"_tally": tally, "_tally_rows": rows}
        if bound is not None and (scored := tally.with_ceiling) is not None:
            private["_ceiling_tally"] = paired = scored.with_last_unit(bound.unit)
            fields["ceiling"] = ceiling_of(paired, names, bound, yardstick)
            private["_ceiling_values"] = [part[-1] * float(bound.unit) for part in scored.kept]
        if instance.weights is not None:
            means = list(zip(rows, (tally.matched / tally.samples).tolist(), strict=True))
            fields["matched"] = dict(means[yardstick == BOUND :])  # A bound is no matching.
        if not tally.sums[0]:
            earned = "matched" if instance.weights is None else "earned"
            fields["notes"] += (f"The {yardstick} {earned} nothing, so the ratios are undefined.",)
        result = cls(
            summary_of(instance),
            policies=policies,
            samples=tally.samples,
            yardstick=yardstick,
            **fields,
        )
        # Not fields, so that `asdict` and `==` see plain data alone.
        vars(result).update(private, _instance_name=instance.name)
        return result

    @property
    def instance_name(self) -> str:
        """The `name` of the instance, which may be empty."""
        return vars(self).get("_instance_name", "")

    @property
    def device(self) -> str:
        """The kind of device that played the sequences, such as "cpu", or several kinds."""
        return self._ran(0)

    @property
    def solver(self) -> str:
        """The solver that found their optima, such as "serial matching" or "auction"."""
        return self._ran(1)

    def _ran(self, part: int) -> str:
        pairs = self._paired()[0].ran if "_tally" in vars(self) else ()
        return ", ".join(sorted({pair[part] for pair in pairs}))

    @property
    def deterministic(self) -> tuple[str, ...]:
        """The rows in which nothing was random, as in a replay of `greedy`.

        Their `stderr` is 0 and their `ci` is a point. Tables, frames and JSON leave both blank,
        since a narrow interval would read as certainty about other arrivals.
        """
        if "_tally" not in vars(self):
            return ()
        tally, rows = self._paired()
        return tuple(rows[row] for row in sorted(tally.exact))

    def difference(self, a: str, b: str) -> Difference:
        """The lead of `a` over `b`, paired by sequence.

        Each is a policy's name, the `yardstick`, or "ceiling" if the result has one.
        `mean`, `stderr` and `mean_ci` give it in value; `ratio` and `ci` as a share of the optimum.
        """
        tally, rows = self._paired()
        if self.ceiling is not None:
            tally, rows = vars(self)["_ceiling_tally"], [*rows, CEILING]
        for name in (a, b):
            if name not in rows:
                raise unknown_name("policy of this result", str(name), rows)
        return tally.lead(rows.index(a), rows.index(b))

    @functools.cached_property
    def sequences(self) -> pd.DataFrame | None:
        """With `keep=True`, every sequence's value for the optimum, each policy and any ceiling."""
        if "_tally" not in vars(self) or not self._paired()[0].kept:
            return None
        import pandas as pd

        tally, rows = self._paired()
        frame = pd.DataFrame(tally.values().T, columns=rows).rename_axis("sequence")
        if self.ceiling is not None:
            frame[CEILING] = np.concatenate(vars(self)["_ceiling_values"])
        return frame

    def to_frame(self) -> pd.DataFrame:
        """The summary: a row for the optimum and any ceiling, then one for each policy."""
        import pandas as pd

        whole = 1.0 if self.opt.mean else math.nan
        opt, policies = self._shown()
        ends = math.nan if self.deterministic else whole
        rows = [(self.yardstick, whole, ends, ends, opt.mean, opt.stderr, math.nan)]
        if (top := self.ceiling) is not None:
            rows.append((CEILING, top.ratio, *top.ci, top.mean, top.stderr, math.nan))
        for (label, e), name in zip(policies.items(), self.policies, strict=True):
            guarantee = self.guarantees.get(name, math.nan)
            rows.append((label, e.ratio, *e.ci, e.mean, e.stderr, guarantee))
        columns = ["policy", "ratio", "ci_low", "ci_high", "mean", "stderr", "guarantee"]
        frame = pd.DataFrame(rows, columns=columns).set_index("policy")
        if self.ceiling is not None:
            frame["share"] = pd.Series({name: e.ratio for name, e in self._shares().items()})
        return frame if self.matched is None else frame.assign(matched=pd.Series(self.matched))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data. An undefined number is None."""
        opt, labelled = self._shown()
        policies = dict(zip(self.policies, labelled.values(), strict=True))
        data = plain(dataclasses.asdict(dataclasses.replace(self, opt=opt, policies=policies)))
        if self.ceiling is not None:
            return {"format": FORMAT, **data}
        del data["ceiling"]
        if self.matched is not None:
            return {"format": 2, **data}
        del data["matched"], data["yardstick"]
        return {"format": 1, **data}

    def to_latex(self) -> str:
        r"""The printed table, with its intervals, as a LaTeX `tabular`.

        The title and the notes become comments above it. Names are escaped, so they print as they
        stand. The document needs `\usepackage{booktabs}`.

        Example:
            >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> latex = jm.simulate(instance, "greedy", samples=1000).to_latex()
            >>> print(latex.splitlines()[3])
            policy & ratio & 95\% interval & matched $\pm$ s.e. & per bin \\
        """
        return tabular(self._report())

    def _report(self) -> Report:
        return report_of(self, *self._shown(), self._shares())

    def _tie(self, best: list[str]) -> list[str]:
        """A note, unless the lead of the best policy over the next is clear of 0."""
        if len(best) < 2 or "_tally" not in vars(self) or not self.opt.mean:
            return []
        lead = self.difference(*best)
        if lead.ci[0] > 0:
            return []
        if set(best) <= set(self.deterministic):
            reason = "they earned the same"
        elif math.isnan(lead.stderr):
            reason = "one sequence gives no interval"
        elif lead.stderr == 0:
            reason = "they earned the same on every sequence"
        else:
            low, high = lead.ci
            reason = f"the lead is {lead.ratio:.2g}, with a 95% interval of {low:.2g} to {high:.2g}"
        return [f"{best[0]} and {best[1]} cannot be told apart: {reason}."]

    def _shares(self) -> dict[str, PolicyEstimate]:
        """The policies' shares of the ceiling, by their labels."""
        return _beside(self.yardstick, True, self.ceiling.shares) if self.ceiling else {}

    def _shown(self) -> tuple[Estimate, dict[str, PolicyEstimate]]:
        """The optimum, and the policies by their labels, with NaN for the spread of exact rows."""
        policies = _beside(self.yardstick, self.ceiling is not None, self.policies)
        for label in self.deterministic[1:]:
            e = policies[label]
            policies[label] = PolicyEstimate(e.mean, math.nan, e.ratio, (math.nan, math.nan))
        return Estimate(self.opt.mean, math.nan) if self.deterministic else self.opt, policies

    def _paired(self) -> tuple[Tally, list[str]]:
        if "_tally" not in vars(self):
            raise InputError(
                "This result was built from estimates, which do not pair its policies; "
                "use one that simulate, replay or tune returned."
            )
        return vars(self)["_tally"], vars(self)["_tally_rows"]


def _beside(
    yardstick: str, has_ceiling: bool, policies: dict[str, PolicyEstimate]
) -> dict[str, PolicyEstimate]:
    """The policies under labels that differ from those of the other rows."""

    def label(name: str) -> str:
        if name == yardstick or (has_ceiling and name == CEILING):
            while name in policies:
                name += " (policy)"
        return name

    return {label(name): e for name, e in policies.items()}
