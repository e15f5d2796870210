"""A figure of the paper, beside ours."""

import dataclasses
from typing import Literal

REACH = 4
"""Standard errors on each side. At 95%, one of twenty true claims would fail by chance."""


@dataclasses.dataclass(frozen=True)
class Claim:
    """One row of `reproduce`.

    Attributes:
        claim: What the paper says.
        relation: How our figure should compare with the paper's. "<" and ">" need the whole
            interval on that side; the others need some of it.
        paper: The paper's figure.
        ours: Our figure.
        stderr: Its standard error, or None if it is computed and not simulated.
        allowance: What rounding, or the distance from a limit at this size, may add.
    """

    claim: str
    relation: Literal["=", "≥", "≤", ">", "<"]
    paper: float
    ours: float
    stderr: float | None = None
    allowance: float = 0.0

    @property
    def interval(self) -> tuple[float, float]:
        """Our figure, within `REACH` standard errors."""
        reach = REACH * (self.stderr or 0)
        return self.ours - reach, self.ours + reach

    @property
    def holds(self) -> bool:
        """Whether our figure bears the claim out."""
        low, high = self.interval
        at_least, at_most = high >= self.paper - self.allowance, low <= self.paper + self.allowance
        verdicts = {
            "=": at_least and at_most,
            "≥": at_least,
            "≤": at_most,
            ">": low > self.paper + self.allowance,
            "<": high < self.paper - self.allowance,
        }
        return bool(verdicts[self.relation])
