"""The paper's constants, computed from its formulas."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial
from scipy.optimize import brentq, minimize_scalar

from jaxmatch.exact.chain import blocked_share
from jaxmatch.instances.drawn import DrawnInstance

E = math.e
Values = Float[np.ndarray, "..."]


def non_adaptive_fill(f: Values, squares: Values) -> Values:
    """How often Algorithm 1 fills a bin, from the sums of its edges' f and of their squares."""
    return f * (2 - 3 / E) - f**2 * (1 + 2 / E**2 - 3 / E) - squares * (1 / E - 2 / E**2)


def non_adaptive_guarantee() -> float:
    """The least fill over f_z, with edges as unequal as 1 − exp(−k) for any k of them allows."""

    def ratio(f: Values) -> Values:
        totals = np.minimum.outer(f, -np.expm1(-np.arange(40.0)))
        return non_adaptive_fill(f, (np.diff(totals) ** 2).sum(axis=-1)) / f

    return _minimum(ratio, 1e-9, 1)


def least_backup(integral: bool) -> float:
    """The least q_z of a bin with f_z = 1, over the rate r of the types that lean on it."""

    def backup(rate: Values) -> Values:
        return 1 + rate + 2 * np.expm1(-rate)

    return float(backup(np.arange(10.0)).min()) if integral else _minimum(backup, 0, 10)


def adaptive_guarantee(backup: float, largest_f: float = 1) -> float:
    """The least of Algorithm 2's per-bin ratio up to `largest_f`, if q_z ≥ `backup` + f_z − 1."""

    def ratio(f: Values) -> Values:
        q = np.maximum(backup + f - 1, 0)
        return (-np.expm1(-f) + (q - f * (1 - f)) / E**2 - q**2 * (1 / 2 - 1 / E) / E) / f

    return _minimum(ratio, 1e-9, largest_f)


def blind_fill(arrivals: float) -> float:
    """The share of bins that as many blind uniform tries fill. It falls to 1 − 1/e."""
    return -math.expm1(arrivals * math.log1p(-1 / arrivals))


def integral_hardness(n: float) -> float:
    """The most per bin on `hard-integral`, where each full bin blocks one type of n + n/e."""
    horizon = n + round(n / E)
    return horizon * blind_fill(horizon) / n


def mean_recurrence(instance: DrawnInstance) -> float:
    """The paper's upper bound on E[ALG]: the blocked share is taken at the mean occupancy."""
    full = 0.0
    for _ in range(instance.horizon):
        full += 1 - float(blocked_share(instance, full))
    return full


def cuckoo_threshold(shares: Mapping[int, float]) -> float:
    """The load up to which all arrivals fit, if a share `shares[k]` of them has k ≥ 2 choices.

    With Λ the generating function of the choices and p = 1 − exp(−λ), the 2-core at load c solves
    λ = c Λ'(p). The threshold is where its c Λ(p) arrivals equal its p − λ exp(−λ) bins
    (Dietzfelbinger, Goerdt, Mitzenmacher, Montanari, Pagh and Rink 2010).
    """
    choices = Polynomial([shares.get(k, 0) for k in range(max(shares) + 1)])

    def load(mean: float) -> float:
        return float(mean / choices.deriv()(-math.expm1(-mean)))

    def excess(mean: float) -> float:
        p = -math.expm1(-mean)
        return float(load(mean) * choices(p) - p + mean * (1 - p))

    if excess(1e-3) >= 0:
        return 1 / (2 * shares[2])  # The core is too dense from the moment it appears.
    return load(brentq(excess, 1e-3, 2 * max(shares), xtol=1e-14))


def _minimum(function: Callable[[Values], Values], low: float, high: float) -> float:
    """A grid finds the basin, since the bounds have kinks; Brent's method then refines it."""
    grid = np.linspace(low, high, 2001)
    values = function(grid)
    best = int(values.argmin())
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(min(values[best], minimize_scalar(function, bounds=around).fun))
