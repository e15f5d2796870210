"""The instances that bound what an online policy can achieve."""

import dataclasses
import math
from collections import Counter

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import real_number, whole_number
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.limits import LIMITS, check_size

MIXED_THRESHOLD = 0.81034  # c* for two or three choices, to the paper's five places.
MAX_BINS = 1_000_000


def small_rates(n: int = 1000) -> DrawnInstance:
    """n² types of rate 1/n, adjacent to every bin: no non-adaptive policy beats 1 − 1/e."""
    n = whole_number("n", n, 1, MAX_BINS)
    return dataclasses.replace(DrawnInstance.from_degrees(n, {n: n}), _copies=n * n)


def hard_integral(n: int = 1000) -> DrawnInstance:
    """A private type for each bin and n/e universal ones: no policy beats 1 − 1/e²."""
    n = whole_number("n", n, 2, MAX_BINS)
    return DrawnInstance.from_degrees(n, {1: n, n: round(n / math.e)})


def cuckoo(n: int = 1000, choices: float = 3, load: float = 0.9) -> DrawnInstance:
    """load × n arrivals with `choices` random bins each. 2.5 mixes two and three evenly."""
    n = whole_number("n", n, 1, MAX_BINS)
    choices = real_number("choices", choices, 1, n)
    horizon = round(real_number("load", load, 1 / n, LIMITS["arrivals"] / n) * n)
    check_size("One sequence", edges=choices * horizon)
    fewer = math.floor(choices)
    shares = {fewer: fewer + 1 - choices, fewer + 1: choices - fewer}
    return DrawnInstance.from_degrees(n, {k: v for k, v in shares.items() if v > 0}, horizon)


def hard_mixed(n: int = 1000) -> DrawnInstance:
    """Two choices, three choices and universal arrivals: no policy beats 0.823."""
    n = whole_number("n", n, 3, MAX_BINS)
    shares = Counter({2: MIXED_THRESHOLD / 2, 3: MIXED_THRESHOLD / 2})
    shares.update({n: 1 - MIXED_THRESHOLD})
    return DrawnInstance.from_degrees(n, shares, n)


def hard_harmonic(n: int = 1000) -> DrawnInstance:
    """d draws with replacement, with probability 1/(d(d − 1)): no policy beats 0.8206."""
    n = whole_number("n", n, 1, MAX_BINS)
    shares = -np.diff([1.0, *_more_distinct_than(n), 0.0])
    return DrawnInstance.from_degrees(n, dict(enumerate(shares.tolist(), 1)), n)


def _more_distinct_than(n: int) -> Float[np.ndarray, " n-1"]:
    """P(the draws hit more than k distinct bins), for k from 1 to n − 1.

    Let S count the draws, after the first, until the (k + 1)-th distinct bin. P(d > S) = 1/S, and
    E[1/S] is the integral over s > 0 of E[exp(−sS)], a product over S's geometric stages.
    """
    fresh = 1 - np.arange(1, n) / n
    spacing = 0.25  # The trapezoid rule in log s converges geometrically.
    total = np.zeros(n - 1)
    for s in np.exp(np.arange(-50, 4.5, spacing)):
        total += spacing * s * np.exp(-np.cumsum(np.log1p(np.expm1(s) / fresh)))
    return total
