"""Weights and budgets as whole numbers of one unit, so that values add up exactly."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError

TOTAL_BITS = 62
WEIGHT_BITS = 53
MOST_PLACES = 9
WANTED_BITS = 24
"""Weights that are not decimals get this many bits for the lightest, or at least `FEWEST_BITS`."""
FEWEST_BITS = 21
BOUND_BITS = 16
"""For a bound the least amount gets this many bits, or at least `FEWEST_BOUND_BITS`."""
FEWEST_BOUND_BITS = 12
VALUE_HEADROOM = 1e6
"""In fine units, one arrival may be worth this many times the heaviest weight."""
FEWEST_DIGITS = 9
"""The heaviest weight keeps this many, though a vast budget must then count as infinite."""
EXTREME = 1e30  # Policies compare values as float32.


class Units(NamedTuple):
    """Each weight and each budget is its number times `unit`."""

    unit: Fraction
    weights: Int[np.ndarray, " edges"]
    budgets: Int[np.ndarray, " bins"] | None


def most_matches(horizon: int) -> int:
    """The arrivals to allow for. A Poisson sequence, a log or a served day may run far longer."""
    return max(16 * horizon, 2**16)


def in_units(
    weights: Float[np.ndarray, " edges"],
    budgets: Float[np.ndarray, " bins"] | None,
    matches: int,
    for_bound: bool = False,
) -> Units:
    """Exact for decimals of up to nine places. Other numbers move by under 1 part in 4 million.

    A sequence's value must fit an int64, with up to `matches` arrivals placed. Under budgets, or
    `for_bound`, the unit is finer than the amounts need, since a bound is fractional.
    """
    positive = weights[weights > 0]
    lightest, heaviest = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    if lightest < 1 / EXTREME or heaviest > EXTREME:
        raise InputError(
            f"The weights run from {lightest:g} to {heaviest:g}, past the range of {1 / EXTREME:g} "
            f"to {EXTREME:g}. Give them in another unit."
        )
    total = heaviest * max(matches, 1)
    amounts = weights
    if budgets is not None:
        spendable = np.minimum(budgets, total)
        total = max(min(total, spendable.sum()), heaviest)
        amounts = np.concatenate([weights, spendable])
    finest = min(2.0**TOTAL_BITS / total, 2.0**WEIGHT_BITS / heaviest)
    scale = _decimal_scale(amounts, finest) or _binary_scale(lightest, heaviest, finest)
    whole = np.rint(amounts * float(scale)).astype(np.int64)
    common = max(int(np.gcd.reduce(whole, initial=0)), 1)
    whole //= common
    unit = common / scale
    parts = _parts_for_bound(whole, unit, finest) if for_bound or budgets is not None else 1
    of_edges, of_bins = np.split(whole * parts, [len(weights)])
    return Units(unit / parts, of_edges, None if budgets is None else of_bins)


def in_fine_units(
    weights: Float[np.ndarray, " edges"], budgets: Float[np.ndarray, " bins"] | None
) -> Units:
    """Units for serving arrivals whose values are not known in advance.

    The unit is a power of ten, so money stays exact. No sum of gains has to fit an int64, since
    the books are kept in Python's integers. An infinite budget is the largest int64.
    """
    positive = weights[weights > 0]
    lightest, heaviest = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    richest = heaviest if budgets is None else budgets[np.isfinite(budgets)].max(initial=heaviest)
    places = min(
        MOST_PLACES - math.floor(math.log10(lightest)),
        math.floor(math.log10(2.0**TOTAL_BITS / max(richest, VALUE_HEADROOM * heaviest))),
    )
    scale, whole = (
        Fraction(10) ** max(places, FEWEST_DIGITS - math.ceil(math.log10(heaviest))),
        None,
    )
    if budgets is not None:
        scaled = np.rint(budgets * float(scale))
        fits = scaled <= 2.0**TOTAL_BITS
        whole = np.where(fits, np.where(fits, scaled, 0).astype(np.int64), np.iinfo(np.int64).max)
    return Units(1 / scale, np.rint(weights * float(scale)).astype(np.int64), whole)


def _parts_for_bound(whole: Int[np.ndarray, " amounts"], unit: Fraction, finest: float) -> int:
    """Into how many parts to cut `unit`: the bound is fractional, and is rounded up to a part."""
    least = int(whole[whole > 0].min(initial=2**BOUND_BITS))
    spare = math.floor(math.log2(finest * unit))
    parts = 2 ** max(min(BOUND_BITS + 1 - least.bit_length(), spare), 0)
    if least * parts < 2**FEWEST_BOUND_BITS:
        raise InputError(
            f"The weights and budgets run from {float(least * unit):g} to "
            f"{float(int(whole.max()) * unit):g}, too wide a range to bound within 0.1%. Set those "
            f"below {float(2**FEWEST_BOUND_BITS * unit / parts):.2g} to 0."
        )
    return parts


def _decimal_scale(amounts: Float[np.ndarray, " amounts"], finest: float) -> Fraction | None:
    for scale in (10**places for places in range(MOST_PLACES + 1) if 10**places <= finest):
        scaled = amounts * scale
        if (np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled).all():
            return Fraction(scale)
    return None


def _binary_scale(lightest: float, heaviest: float, finest: float) -> Fraction:
    exponent = min(math.ceil(WANTED_BITS - math.log2(lightest)), math.floor(math.log2(finest)))
    if lightest * 2.0**exponent < 2**FEWEST_BITS:
        raise InputError(
            f"The weights run from {lightest:g} to {heaviest:g}, too wide a range to add up "
            f"exactly. Set those below {2.0 ** (FEWEST_BITS - exponent):.2g} to 0, or round all "
            "of them to a few decimal places."
        )
    return Fraction(2) ** exponent
