"""Exact sums over sequences, and the estimates that follow from them."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction

import numpy as np
from jaxtyping import Int, Shaped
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
class Tally:
    """Sums of scores and of their products. Row 0 is the optimum; the policies follow.

    They are Python integers, so tallies add up to the same result in any order.
    """

    samples: int
    sums: Shaped[np.ndarray, " rows"]
    products: Shaped[np.ndarray, "rows rows"]

    @classmethod
    def of(cls, scores: Int[np.ndarray, "rows sequences"]) -> Tally:
        # A batch holds about 2**30 arrivals at most, so its sums of squares fit an int64.
        scores = scores.astype(np.int64)
        return cls(
            scores.shape[1], scores.sum(1).astype(object), (scores @ scores.T).astype(object)
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.samples + other.samples, self.sums + other.sums, self.products + other.products
        )

    def estimate(self, row: int) -> Estimate:
        """The mean of one row."""
        return self.difference(row, 0, 0)

    def difference(self, row: int, other: int, weight: Fraction | int = 1) -> Estimate:
        """The mean of `row` − `weight` × `other`, paired by sequence."""
        n, products = self.samples, self.products
        total = self.sums[row] - weight * self.sums[other]
        squares = (
            products[row, row]
            - 2 * weight * products[row, other]
            + weight**2 * products[other, other]
        )
        variance = (n * squares - total**2) / (n * (n - 1)) if n > 1 else math.nan
        return Estimate(float(total / n), math.sqrt(variance / n))

    def policy_estimate(self, row: int) -> PolicyEstimate:
        """A ratio of means, with the delta method's interval on the paired residuals."""
        mean, stderr = dataclasses.astuple(self.estimate(row))
        if self.sums[0] == 0:
            return PolicyEstimate(mean, stderr, math.nan, (math.nan, math.nan))
        exact = Fraction(self.sums[row], self.sums[0])
        residual = self.difference(row, 0, exact).stderr * self.samples / self.sums[0]
        ratio, reach = float(exact), float(stdtrit(self.samples - 1, 0.975)) * residual
        low, high = np.clip([ratio - reach, ratio + reach], 0, 1).tolist()
        return PolicyEstimate(mean, stderr, ratio, (low, high))
