"""What `tune` returns, as data and as a table."""

import dataclasses
import math
from typing import Any

from jaxmatch.common.storage import PathLike
from jaxmatch.common.wording import counted
from jaxmatch.engine.online.policy import Policy
from jaxmatch.plans.plan import Plan
from jaxmatch.studies.result import Result
from jaxmatch.studies.summaries import decimal_places, plain
from jaxmatch.studies.tally import Estimate
from jaxmatch.views.reports import Report, Reported


@dataclasses.dataclass(frozen=True, repr=False)
class Tuning(Reported):
    """A tuned policy and how it did. It prints as a table.

    Attributes:
        plan: The tuned policy, with the instance that it was fitted to.
        result: The `start` and the `tuned` policy, on sequences that neither fitted nor chose it.
        gain: The `mean` and `stderr` of the value that tuning adds to one of those sequences.
        improved: Whether the fit was kept. If not, the tuned policy is the start.
        steps: The steps of training.
    """

    plan: Plan
    result: Result
    gain: Estimate
    improved: bool
    steps: int

    @property
    def policy(self) -> Policy:
        """The tuned policy, to simulate on the same graph."""
        return self.plan.policy

    def save(self, path: PathLike) -> None:
        """Write the tuned policy as a plan, for `load_plan` and `jaxmatch run -p`."""
        self.plan.save(path)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain JSON data: those of `result`, then `gain`, `improved`, `steps`."""
        own = {
            "gain": dataclasses.asdict(self.gain),
            "improved": self.improved,
            "steps": self.steps,
        }
        return self.result.to_dict() | plain(own)

    def _report(self) -> Report:
        report = self.result._report()
        if self.improved:
            has_values, gain = self.result.matched is not None, self.gain
            places = decimal_places(self.result.opt.mean) + 1 if has_values else 3
            spread = "" if math.isnan(gain.stderr) else f" ± {gain.stderr:,.{places}f}"
            noun = "in value" if has_values else "matches"
            note = f"Tuning adds {gain.mean:,.{places}f}{spread} {noun} to a sequence."
        else:
            note = (
                f"{counted(self.steps, 'step')} found no gain beyond noise, so the start is kept."
            )
        return report._replace(notes=(*report.notes, note))
