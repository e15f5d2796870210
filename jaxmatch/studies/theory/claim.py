"""A figure of the paper, beside ours.

A simulated figure's interval is ± 4 standard errors. That is wider than 95%, so that a table of
true claims seldom fails by chance. For =, ≥ and ≤ a claim holds if the interval reaches the allowed
range. For < and >, all of it must lie past the allowance. The interval must also reach no further
than the claim's `precision`, since a wider one agrees with too much.
"""

import dataclasses
from typing import Literal

REACH = 4
"""Standard errors on each side. At 95%, one of twenty true claims would fail by chance."""
PRECISION = 0.003
"""How far that may reach. It is the gap between the paper's closest figures, 0.702 and 0.705."""

PAPER = "Manshadi, Oveis Gharan and Saberi (2012)"
CHIERICHETTI = "Chierichetti, Giacchini, Panconesi and Vattani (2025)"


def source_of(family: str) -> str:
    """Whose figures describe a hard family."""
    return CHIERICHETTI if family == "hard-harmonic" else PAPER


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
        precision: The furthest that the interval may reach on each side. A wider one agrees
            with too much, so the claim does not hold.
        is_formula: Whether our figure only evaluates a published formula, and so tests no
            policy, optimum or sampler.
        source: Whose figure it is.
    """

    claim: str
    relation: Literal["=", "≥", "≤", ">", "<"]
    paper: float
    ours: float
    stderr: float | None = None
    allowance: float = 0.0
    precision: float = PRECISION
    is_formula: bool = False
    source: str = PAPER

    @property
    def interval(self) -> tuple[float, float]:
        """Our figure, within `REACH` standard errors."""
        reach = REACH * (self.stderr or 0)
        return self.ours - reach, self.ours + reach

    @property
    def is_precise(self) -> bool:
        """Whether the interval is within the `precision`. An undefined one is not."""
        return bool(REACH * (self.stderr or 0) <= self.precision)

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
        return self.is_precise and bool(verdicts[self.relation])
