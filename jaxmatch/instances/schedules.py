"""Rates by period: `schedule[period, type]` is the expected number of arrivals."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import owners_of
from jaxmatch.instances.alignment import frame_order, is_pandas
from jaxmatch.instances.checks import Labels, name_of, real_array
from jaxmatch.instances.limits import check_size

ROUNDING = 1e-9
"""A period whose sum is past a whole number by less than this share gets no further step."""


def clean_schedule(given: Any, labels: Labels, types: int, notes: list[str]) -> sp.csr_array:
    """A sorted float64 copy of `given`, with no stored zero and no period fuller than its steps."""
    if is_pandas(given, "DataFrame"):
        order = frame_order(given.columns, labels, types, "schedule's columns", "type", notes)
        given = given.iloc[:, order].to_numpy()
    is_single = getattr(given, "dtype", None) == np.float32
    values = given if sp.issparse(given) else real_array(given, "schedule's rates")
    if values.ndim != 2 or values.shape[1] != types:
        raise InputError(
            f"The schedule has shape {values.shape}; give a row for each period, "
            f"and {types:,} columns, one per type."
        )
    check_size("The schedule", periods=values.shape[0])
    entries = sp.coo_array(values)
    rates = real_array(entries.data, "schedule's rates")
    if (bad := np.flatnonzero(~np.isfinite(rates) | (rates < 0))).size:
        raise InputError(
            f"The rate of type {name_of(entries.col[bad[0]], labels)} in period "
            f"{entries.row[bad[0]]} is {rates[bad[0]]}; give a finite rate of 0 or more."
        )
    if not rates.any():
        raise InputError("The schedule is all 0, so nothing arrives; give it a positive rate.")
    schedule = sp.csr_array((rates, (entries.row, entries.col)), shape=entries.shape)
    schedule.eliminate_zeros()
    with np.errstate(over="ignore"):
        sums = schedule.sum(axis=1)
        check_size("The schedule", arrivals=sums.sum())
    steps = _steps(sums, 1e-6 if is_single else ROUNDING)
    check_size("The schedule", arrivals=steps.sum())
    over = sums > steps * (1 + 1e-12)
    return _scaled_rows(schedule, np.divide(steps, sums, out=np.ones(len(sums)), where=over))


def steps_of(schedule: sp.csr_array) -> Int[np.ndarray, " periods"]:
    """The steps of each period: its expected arrivals, rounded up."""
    return _steps(schedule.sum(axis=1), ROUNDING)


def stretched(schedule: sp.csr_array, horizon: int) -> sp.csr_array:
    """The same course over `horizon` arrivals, with each type's share of them kept.

    The periods' ends move to the nearest whole arrival, so that somebody comes at every step.
    """
    sums = schedule.sum(axis=1)
    ends = np.cumsum(sums) * (horizon / sums.sum())
    whole = np.rint(ends)
    ends = np.where(np.abs(ends - whole) <= 1e-12 * horizon, whole, ends)
    ends[-1] = horizon
    cuts = np.unique(np.concatenate([[0], ends, whole]))
    cuts = cuts[cuts <= horizon]
    new, old = np.searchsorted(whole, cuts[1:]), np.searchsorted(ends, cuts[1:])
    overlap = sp.csr_array((np.diff(cuts), (new, old)), shape=(len(sums), len(sums)))
    mixes = _scaled_rows(schedule, np.divide(1, sums, out=np.zeros(len(sums)), where=sums > 0))
    return overlap @ mixes


def thinned(schedule: sp.csr_array, busy: float) -> sp.csr_array:
    """A schedule of whole periods, with as many steps, at a share `busy` of which somebody comes.

    A period has less than one idle step, so long ones are cut into several.
    """
    if busy >= 1 - ROUNDING:
        return schedule
    steps = steps_of(schedule)
    longest = max(int(np.ceil((1 - 1e-6) / (1 - busy))) - 1, 1)
    parts = -(-steps // longest)
    check_size("The schedule", rates=parts @ np.diff(schedule.indptr))
    old = np.repeat(np.arange(len(steps)), parts)
    before = (np.arange(len(old)) - (np.cumsum(parts) - parts)[old]) * longest
    return _scaled_rows(schedule[old], busy * np.minimum(steps[old] - before, longest) / steps[old])


def reweighted(schedule: sp.csr_array, logs: Float[np.ndarray, " types"]) -> sp.csr_array:
    """Each type's rates times exp(`logs`), scaled back so that every period keeps its steps.

    A period of one step may bring nobody, and there the odds against nobody are multiplied.
    """
    sums, steps, periods = schedule.sum(axis=1), steps_of(schedule), owners_of(schedule.indptr)
    highest = np.full(len(sums), -np.inf)
    np.maximum.at(highest, periods, logs[schedule.indices])
    moved = schedule.copy()
    moved.data *= np.exp(logs[schedule.indices] - highest[periods])
    idle = np.where((steps == 1) & (sums < 1 - ROUNDING), 1 - sums, 0)
    totals = moved.sum(axis=1) + idle * np.exp(np.minimum(-highest, 100))
    factors = np.divide(sums + idle, totals, out=np.zeros(len(sums)), where=totals > 0)
    return _scaled_rows(moved, factors)


def _steps(sums: Float[np.ndarray, " periods"], rounding: float) -> Int[np.ndarray, " periods"]:
    below = np.floor(sums)
    return (below + (sums - below > rounding * below)).astype(np.int64)


def _scaled_rows(schedule: sp.csr_array, factors: Float[np.ndarray, " periods"]) -> sp.csr_array:
    scaled = schedule.copy()
    scaled.data *= factors[owners_of(schedule.indptr)]
    return scaled
