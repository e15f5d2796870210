"""A log cut into hours, days or weeks, each of which is one sequence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.wording import counted
from jaxmatch.readers.logs.log import Log

HOURS = {"hour": 1, "day": 24, "week": 168}
_MONDAY = np.datetime64("1970-01-05T00")
_STRAY_GAP = np.timedelta64(31, "D")
PARTIAL_SHARE = 0.01
PARTIAL_CHANCE = 1e-3


class Spans(NamedTuple):
    """The spans from a log's first arrival to its last, with any empty ones between.

    Attributes:
        every: "hour", "day" or "week".
        starts: When each span starts.
        times: The time of each arrival, on the clock that cut the spans.
        numbers: The span of each arrival. They never fall.
        shares: How much of its span had passed at each arrival, from 0 up to 1.
    """

    every: str
    starts: np.ndarray
    times: np.ndarray
    numbers: Int[np.ndarray, " arrivals"]
    shares: Float[np.ndarray, " arrivals"]

    def name(self, span: int) -> str:
        """A span, as a note names it."""
        start = self.starts[span]
        if start.dtype.kind == "m":
            return f"{self.every} {start // np.timedelta64(HOURS[self.every], 'h')}"
        return str(np.datetime_as_string(start, "m" if self.every == "hour" else "D"))

    def range_text(self, first: int, stop: int) -> str:
        """Some spans in a row, as "21 days, 2026-03-01 to 2026-03-21"."""
        ends = dict.fromkeys([self.name(first), self.name(stop - 1)])
        return f"{counted(stop - first, self.every)}, {' to '.join(ends)}"

    def note_empty(self, numbers: Int[np.ndarray, " arrivals"], first: int, stop: int) -> list[str]:
        """A note on the spans from `first` to `stop` that are not among `numbers`, if any."""
        empty = np.setdiff1d(np.arange(first, stop), numbers)
        names = ", ".join(map(self.name, empty[:5])) + (" and others" if len(empty) > 5 else "")
        note = f"The means include {counted(len(empty), self.every)} without arrivals: {names}."
        return [note] if empty.size else []

    def starts_late(self, stop: int, notes: list[str]) -> bool:
        """Whether the log begins partway into its first span, judged by the others up to `stop`."""
        own, end = np.searchsorted(self.numbers, [1, stop])
        others = slice(own, end)
        # With the times negated, a late start becomes an early end.
        if not _is_partial(-self.shares[:own], -self.shares[others], self.numbers[others]):
            return False
        notes.append(self._partial_note(0, "starts"))
        return True

    def ends_early(self, notes: list[str]) -> bool:
        """Whether the log ends partway through its last span."""
        own = np.searchsorted(self.numbers, len(self.starts) - 1)
        if not _is_partial(self.shares[own:], self.shares[:own], self.numbers[:own]):
            return False
        notes.append(self._partial_note(-1, "ends"))
        return True

    def _partial_note(self, end: int, verb: str) -> str:
        time = self.times[end].astype(f"{self.times.dtype.kind}8[s]").item()
        return f"Left out {self.name(end)} as a partial {self.every}: the log {verb} at {time}."


def check_every(every: object) -> None:
    """Refuse an unknown length of span."""
    if not isinstance(every, str) or every not in HOURS:
        raise unknown_name("value of every", every, HOURS)


def spans_of(log: Log, every: str, notes: list[str]) -> Spans:
    """Cut `log` at each full hour, each midnight, or each midnight before a Monday."""
    times = log.times
    if times is None or times.dtype.kind not in "mM":
        has = "no times" if times is None else "plain numbers for times"
        raise InputError(
            f"The log has {has}, so it cannot be cut into {every}s. Name a column of dates and "
            "times, or of seconds since 1970, with --time-column."
        )
    if log._local is not None:
        notes += log._local.notes
        shifts = log._local.times - times
        # An hour that the clock repeats is two sequences, so hours keep the first offset.
        times = times + shifts[0] if every == "hour" else log._local.times
        if every == "hour" and (shifts != shifts[0]).any():
            notes.append("Hours are named as if the clocks had not changed.")
    length = np.timedelta64(HOURS[every], "h")
    origin = _MONDAY if times.dtype.kind == "M" else np.timedelta64(0, "h")
    numbers = np.maximum.accumulate((times - origin) // length)
    shares = ((times - origin - numbers * length) / length).clip(0)
    _refuse_long_gap(times)
    starts = origin + np.arange(numbers[0], numbers[-1] + 1) * length
    return Spans(every, starts.astype(times.dtype), times, numbers - numbers[0], shares)


def _refuse_long_gap(times: np.ndarray) -> None:
    """One mistyped year would add thousands of empty days to every mean."""
    gaps = np.diff(times)
    if gaps.size and gaps.max() > max(_STRAY_GAP, (times[-1] - times[0]) / 2):
        before = int(gaps.argmax()) + 1
        ends = times[before - 1 : before + 1].astype(f"{times.dtype.kind}8[D]")
        raise InputError(
            f"The log has no arrival between {ends[0]} and {ends[1]}, which is most of its length. "
            f"It has {before:,} before that gap and {len(times) - before:,} after it. "
            "Correct or remove the rows on one side."
        )


def _is_partial(
    own: Float[np.ndarray, " own"], others: Float[np.ndarray, " others"], spans: np.ndarray
) -> bool:
    """Whether the times `own` of one span stop earlier than the `others` make plausible.

    A log does not say when it was cut off, so three things must hold. Every other span has a later
    arrival. Those later arrivals are more than `PARTIAL_SHARE` of all. And a permutation test gives
    that a chance below `PARTIAL_CHANCE`. `spans` has the span of each of `others`.
    """
    later = others > own.max()
    if not others.size or later.mean() <= PARTIAL_SHARE:
        return False
    if len(np.unique(spans[later])) < len(np.unique(spans)):
        return False
    # The chance that, in a random order of all the times, the last so many are the others'.
    count, total, last = len(others), len(others) + len(own), later.sum()
    chance = gammaln(count + 1) - gammaln(count - last + 1)
    chance -= gammaln(total + 1) - gammaln(total - last + 1)
    return bool(chance < np.log(PARTIAL_CHANCE))
