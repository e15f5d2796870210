"""Exact sums over sequences, and the estimates that follow from them."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction

import numpy as np
from jaxtyping import Bool, Int, Shaped
from scipy.special import stdtrit


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A mean over sequences, with its standard error."""

    mean: float
    stderr: float


@dataclasses.dataclass(frozen=True)
class PolicyEstimate(Estimate):
    """E[ALG], and E[ALG]/E[OPT] with its 95% interval. The ratio is NaN if nothing can match."""

    ratio: float
    ci: tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Difference(Estimate):
    """A lead, paired by sequence.

    Attributes:
        mean: The lead in value, for one sequence.
        stderr: Its standard error.
        ratio: The lead as a share of the optimum: one ratio less the other.
        ci: The 95% interval of `ratio`.
        mean_ci: The 95% interval of `mean`.
    """

    ratio: float
    ci: tuple[float, float]
    mean_ci: tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Tally:
    """Sums of scores and of their products. Row 0 is the optimum; the policies follow.

    A score is a whole number of `unit`s. The sums are Python integers, so tallies add up to the
    same result in any order.

    Attributes:
        bounded: Whether each row stayed between 0 and the optimum on every sequence.
        matched: The sum of each row's numbers of matched arrivals.
        kept: The scores themselves, batch by batch, if they were asked for.
        exact: The rows in which nothing is random, so that even one sample has no error.
        ran: Each pair of a device and a solver that scored some of the samples.
        with_ceiling: If a ceiling is scored, the tally of the same rows and then the ceiling's.
            That last row counts in a unit of its own, until `with_last_unit` converts it.
    """

    samples: int
    sums: Shaped[np.ndarray, " rows"]
    products: Shaped[np.ndarray, "rows rows"]
    bounded: Bool[np.ndarray, " rows"]
    matched: Int[np.ndarray, " rows"]
    unit: Fraction = Fraction(1)
    kept: tuple[Int[np.ndarray, "rows _"], ...] = ()
    exact: frozenset[int] = frozenset()
    ran: frozenset[tuple[str, str]] = frozenset()
    with_ceiling: Tally | None = None

    @classmethod
    def of(
        cls,
        scores: Int[np.ndarray, "rows sequences"],
        unit: Fraction | int = 1,
        keep: bool = False,
        matched: Int[np.ndarray, "rows sequences"] | None = None,
    ) -> Tally:
        """The tally of one batch, exact for any int64 scores."""
        scores = np.asarray(scores).astype(np.int64, casting="safe")
        limbs = _limbs(scores)
        sums = np.sum([limb.sum(1).astype(object) << shift for shift, limb in limbs], axis=0)
        terms = [(a @ b.T).astype(object) << (s + t) for s, a in limbs for t, b in limbs]
        bounded = ((scores >= 0) & (scores <= scores[0])).all(1)
        counts = (scores if matched is None else matched).sum(axis=1)
        kept = (scores,) if keep else ()
        return cls(
            scores.shape[1], sums, np.sum(terms, axis=0), bounded, counts, Fraction(unit), kept
        )

    def __add__(self, other: Tally) -> Tally:
        if self.unit != other.unit:
            raise ValueError(f"Cannot add scores in units of {self.unit} and {other.unit}.")
        with_ceiling = None
        if self.with_ceiling is not None and other.with_ceiling is not None:
            with_ceiling = self.with_ceiling + other.with_ceiling
        return Tally(
            self.samples + other.samples,
            self.sums + other.sums,
            self.products + other.products,
            self.bounded & other.bounded,
            self.matched + other.matched,
            self.unit,
            self.kept + other.kept,
            self.exact & other.exact,
            self.ran | other.ran,
            with_ceiling,
        )

    def with_last_unit(self, last: Fraction) -> Tally:
        """The sums in one finer unit, given that the last row counts in `last`.

        Unless that row is the optimum's again, it may pass the optimum on any one sequence.
        """
        ratio = last / self.unit
        factors = np.array([ratio.denominator] * (len(self.sums) - 1) + [ratio.numerator], object)
        return dataclasses.replace(
            self,
            sums=self.sums * factors,
            products=self.products * np.outer(factors, factors),
            bounded=np.append(self.bounded[:-1], self.bounded[-1] and ratio == 1),
            unit=self.unit / ratio.denominator,
            kept=(),
        )

    def values(self) -> Shaped[np.ndarray, "rows sequences"]:
        """The kept scores as values, which are integers if the unit is 1."""
        scores = np.concatenate(self.kept, axis=1)
        if self.unit == 1:
            return scores
        return scores * float(self.unit.numerator) / float(self.unit.denominator)

    def estimate(self, row: int) -> Estimate:
        """The mean of one row."""
        return self._mean(self._pick(row), self.unit)

    def policy_estimate(self, row: int) -> PolicyEstimate:
        """The mean of one row, and its ratio to the optimum's."""
        own = self.estimate(row)
        return PolicyEstimate(own.mean, own.stderr, *self._ratio(self._pick(row), *self._span(row)))

    def share(self, row: int, whole: int) -> PolicyEstimate:
        """The mean of one row, and its ratio to that of the row `whole`."""
        own, ratio = self.estimate(row), self._ratio(self._pick(row), 0, math.inf, whole)
        return PolicyEstimate(own.mean, own.stderr, *ratio)

    def difference(self, row: int, other: int) -> Estimate:
        """The mean of `row` − `other`, paired by sequence."""
        return self._mean(self._pick(row) - self._pick(other), self.unit)

    def lead(self, row: int, other: int) -> Difference:
        """The same, with its share of the optimum and the intervals of both."""
        lead, weights = self.difference(row, other), self._pick(row) - self._pick(other)
        (low, high), (other_low, other_high) = self._span(row), self._span(other)
        ratio, ci = self._ratio(weights, low - other_high, high - other_low)
        return Difference(lead.mean, lead.stderr, ratio, ci, self._interval(lead.mean, lead.stderr))

    def residual_squares(self, row: int) -> float:
        """The sum of the squares of ALG − ratio × OPT. The optimum must have earned something."""
        weights = self._residuals(self._pick(row))
        return float(self.unit**2 * (weights @ self.products @ weights) / self.sums[0] ** 2)

    def effective_sizes(self, row: int) -> tuple[float, float]:
        """How many sequences carry a row's gain, and its loss: Kish's (Σx)² / Σx² of each."""
        parts = self._pick(row), self._pick(0) - self._pick(row)
        gain, loss = ((w @ self.sums) ** 2 / max(w @ self.products @ w, 1) for w in parts)
        return gain, loss

    def _residuals(
        self, weights: Shaped[np.ndarray, " rows"], whole: int = 0
    ) -> Shaped[np.ndarray, " rows"]:
        """The weights of ALG − ratio × OPT, times OPT's sum. OPT is the row `whole`."""
        return self.sums[whole] * weights - (weights @ self.sums) * self._pick(whole)

    def _pick(self, row: int) -> Shaped[np.ndarray, " rows"]:
        return np.array([int(each == row) for each in range(len(self.sums))], object)

    def _span(self, row: int) -> tuple[float, float]:
        """Where the ratio of a row can lie."""
        if row == 0:
            return 1, 1
        return (0, 1) if self.bounded[row] else (-math.inf, math.inf)

    def _mean(self, weights: Shaped[np.ndarray, " rows"], scale: Fraction) -> Estimate:
        """The mean of `scale` times a weighted sum of the rows."""
        n, total, squares = self.samples, weights @ self.sums, weights @ self.products @ weights
        if self.exact and self.exact.issuperset(np.flatnonzero(weights)):
            return Estimate(float(scale * total / n), 0.0)
        variance = scale**2 * (n * squares - total**2) / (n * n * (n - 1)) if n > 1 else math.nan
        return Estimate(float(scale * total / n), math.sqrt(variance))

    def _ratio(
        self, weights: Shaped[np.ndarray, " rows"], least: float, most: float, whole: int = 0
    ) -> tuple[float, tuple[float, float]]:
        """A ratio of means, with the delta method's interval on the paired residuals."""
        total, best = weights @ self.sums, self.sums[whole]
        if best <= 0:
            return math.nan, (math.nan, math.nan)
        residuals = self._residuals(weights, whole)
        stderr = self._mean(residuals, Fraction(self.samples, best**2)).stderr
        low, high = np.clip(self._interval(total / best, stderr), least, most).tolist()
        return total / best, (low, high)

    def _interval(self, middle: float, stderr: float) -> tuple[float, float]:
        reach = float(stdtrit(self.samples - 1, 0.975)) * stderr if stderr else 0.0
        return middle - reach, middle + reach


def _limbs(scores: Int[np.ndarray, "rows sequences"]) -> list[tuple[int, np.ndarray]]:
    """Pairs (shift, digits) that add up to `scores`, whose sums of products fit an int64."""
    width = (62 - scores.shape[1].bit_length()) // 2
    bits = max(int(scores.max(initial=1)), -int(scores.min(initial=0))).bit_length()
    *lower, top = range(0, bits, width)
    # The top limb carries the sign.
    return [*((s, (scores >> s) & (2**width - 1)) for s in lower), (top, scores >> top)]
