"""The result of a backtest: a summary, a row for each day, and a row for each arrival."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.wording import counted
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.logs.log import KnownArrivals, whole_labels
from jaxmatch.readers.logs.spans import Spans
from jaxmatch.studies.result import Result
from jaxmatch.studies.summaries import BOUND, decimal_places
from jaxmatch.views.reports import Report

if TYPE_CHECKING:
    import pandas as pd


class HeldOut(NamedTuple):
    """The `part` of the known arrivals that was scored, and what became of each of them.

    Row 0 of `bins` and `gains` is the optimum, and is not filled in for a bound.
    """

    forecast: Instance
    known: KnownArrivals
    spans: Spans
    part: slice
    bins: Int[np.ndarray, "rows arrivals"]
    gains: Float[np.ndarray, "rows arrivals"]


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class Backtest(Result):
    """What `backtest` found: a `Result` whose samples are the held-out days, hours or weeks.

    Attributes:
        every: Which of those they are.
        train: How many came before them, and made the forecast.
        unknown: How many arrivals were left out for each label that the instance lacks.
    """

    every: str
    train: int
    unknown: dict[str, int]

    @property
    def forecast(self) -> Instance:
        """What the policies were prepared on. `make_plan` takes it."""
        return self._held.forecast

    @functools.cached_property
    def sequences(self) -> pd.DataFrame:
        """The value of the optimum and of each policy on each held-out span, by its start."""
        import pandas as pd

        tally, rows = self._paired()
        starts = self._held.spans.starts[self.train : self.train + self.samples]
        return pd.DataFrame(tally.values().T, pd.Index(starts, name=self.every), rows)

    @functools.cached_property
    def decisions(self) -> pd.DataFrame:
        """A row for each held-out arrival: the log's columns, and each policy's bin and gain."""
        import pandas as pd

        forecast, known, spans, part, bins, gains = self._held
        rows = known.rows[part]
        arrivals: dict[str, Any] = {
            self.every: spans.starts[spans.numbers[rows]],
            "time": spans.times[rows],
            "type": pd.Categorical.from_codes(known.types[part], pd.Index(whole_labels(forecast))),
        }
        if known.values is not None:
            arrivals["value"] = known.values[part].copy()
        if (durations := known.durations) is not None:
            arrivals["duration"] = durations[part]
        choices: dict[str, Any] = {}
        labels = pd.Index(forecast.bin_labels)
        for row, name in enumerate(self._paired()[1]):
            if row or self.yardstick != BOUND:
                choices[f"{name}_bin"] = pd.Categorical.from_codes(bins[row], labels)
                choices[f"{name}_gain"] = gains[row]
        assert known.log._columns is not None
        used, others = known.log._columns
        own = [
            (heading, arrivals[role].copy()) for role, heading in used.items() if heading != role
        ]
        for heading, column in (*own, *((h, column.take(rows)) for h, column in others)):
            if heading == "duration" and np.array_equal(column, arrivals.get(heading, ())):
                continue
            while heading in arrivals or heading in choices:
                heading += " (log)"
            arrivals[heading] = column
        return pd.DataFrame(arrivals | choices, copy=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON data, with the values on each held-out span."""
        tally, rows = self._paired()
        starts = map(self._held.spans.name, range(self.train, self.train + self.samples))
        values = dict(zip(rows, tally.values().tolist(), strict=True))
        return super().to_dict() | {"starts": list(starts), "sequences": values}

    @property
    def _held(self) -> HeldOut:
        return vars(self)["_held_out"]

    def _report(self) -> Report:
        report, (forecast, _, spans, part, *_) = super()._report(), self._held
        sizes = (len(whole_labels(forecast)), "type"), (forecast.bins, "bin")
        title = (
            f"{', '.join(counted(*size) for size in sizes)}; "
            f"{counted(part.stop - part.start, 'arrival')} on "
            f"{spans.range_text(self.train, self.train + self.samples)}; seed {self.seed}"
        )
        per = f" {'an' if self.every == 'hour' else 'a'} {self.every} ±"
        return report._replace(title=title, header=[h.replace(" ±", per) for h in report.header])

    def _tie(self, best: list[str]) -> list[str]:
        """The lead of the best policy over the next, in value, whether or not it is clear of 0."""
        if self.samples == 1:
            return [f"One held-out {self.every} gives no interval; lower --train for more."]
        if len(best) < 2 or not self.opt.mean:
            return []
        lead, places = self.difference(*best), decimal_places(self.opt.mean)
        if not (lead.mean or lead.stderr) or math.isnan(lead.stderr):
            return [f"{best[0]} and {best[1]} earned the same on every {self.every}."]
        mean, low, high = (f"{amount:,.{places}f}" for amount in (lead.mean, *lead.mean_ci))
        verdict = "" if lead.mean_ci[0] > 0 else ", so they cannot be told apart"
        return [
            f"{best[0]} leads {best[1]} by {mean} per {self.every}, with a 95% interval of {low} "
            f"to {high}{verdict}."
        ]
