"""Reading a column of texts as times.

Three forms are tried in turn: numbers (such as 20260314, or seconds since 1970), ISO 8601, and
dates that are spelt out (such as "14/03/26 9:30"). The last can be ambiguous between day and month,
so there may be several readings. `order.py` chooses among them.

The zone `CST` is the American one, `BST` the British and `IST` the Indian.
"""

import contextlib
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmatch.readers.logs.dates import DAY, NO_YEAR, ORDERS, day_number, split_time
from jaxmatch.readers.numbers import DECIMAL_MARKS, parse_number

_ISO_START = re.compile(r"\d{4}(-\d\d-\d\d|\d{4}T)")
_ISO_ZONE = re.compile(r"[T ]\d\d[\d:.]* ?(?:Z|[+-]\d)")
_ISO_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?$")
_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH_SECONDS = (10**8, 5 * 10**9)  # From 1973 to 2128.
_YEARLESS = np.datetime64(f"{NO_YEAR:04}-01-01", "us")
UTC = np.timedelta64(0, "m")
_SOME_ZONES = "Took the times without a zone for UTC, since others have one."


class Reading(NamedTuple):
    """One way to read a column: a time for each of its texts.

    Attributes:
        values: datetime64 for dates, on the clock of the first text's zone; timedelta64 for times
            of day and for dates without a year; otherwise plain numbers.
        order: The one of `ORDERS` that was assumed, if the texts do not spell it out.
        cycle: "day" or "year", if the values start again after one.
        notes: What else was assumed.
        offsets: How far each text's own clock is ahead of UTC, if the texts say so.
        base: The same for the clock of `values`.
    """

    values: np.ndarray
    order: str | None = None
    cycle: str | None = None
    notes: tuple[str, ...] = ()
    offsets: np.ndarray | None = None
    base: np.timedelta64 = UTC

    def take(self, rows: np.ndarray) -> "Reading":
        """The reading of these texts."""
        offsets = None if self.offsets is None else self.offsets[rows]
        return self._replace(values=self.values[rows], offsets=offsets)


class Unreadable(Exception):
    """The text with the index `where` is no time, or not of the same kind as those before it."""

    def __init__(self, where: int) -> None:
        super().__init__(where)
        self.where = where


def read_times(texts: Sequence[str], order: str | None = None) -> list[Reading]:
    """The readings of `texts`: one, or several if only `order` can tell day from month."""
    if (numbers := _numbers(texts)) is not None:
        return [_as_dates(numbers)]
    if (reading := _iso(texts)) is not None:
        return [reading]
    return _spelt_out(texts, order)


def _numbers(texts: Sequence[str]) -> np.ndarray | None:
    for kind in (np.int64, np.float64):  # Nanoseconds since 1970 do not fit a float.
        with contextlib.suppress(ValueError, OverflowError):
            values = np.fromiter(map(kind, texts), kind, len(texts))
            return values if np.isfinite(values).all() else None
    for mark in DECIMAL_MARKS:
        if all(np.isfinite(parse_number(text, mark)) for text in texts):
            return np.array([parse_number(text, mark) for text in texts])
    return None


def _as_dates(numbers: np.ndarray) -> Reading:
    """Numbers such as 20260314, or seconds since 1970, as dates. The order stays the same."""
    least, most = numbers.min().item(), numbers.max().item()
    for digits, form in ((8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if isinstance(least, int) and 19 <= least // 10 ** (digits - 2) <= 20:
            import pandas as pd

            with contextlib.suppress(ValueError):
                return Reading(pd.to_datetime(numbers.astype(str), format=form).to_numpy())
    for unit, scale in _UNITS.items():
        if _EPOCH_SECONDS[0] * scale <= least and most < _EPOCH_SECONDS[1] * scale:
            if not isinstance(least, int):
                numbers, unit = np.round(numbers * (10**9 / scale)).astype(np.int64), "ns"
            return Reading(numbers.astype(f"M8[{unit}]"), offsets=np.zeros(len(numbers), "m8[m]"))
    return Reading(numbers)


def _iso(texts: Sequence[str]) -> Reading | None:
    if not all(map(_ISO_START.match, texts)):
        return None
    import pandas as pd

    zoned = len(_ISO_ZONE.findall("\n".join(texts)))
    if 0 < zoned < len(texts):
        return None
    try:
        dates = pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError:
        return None
    values = dates.tz_convert(pd.Timestamp(texts[0]).tz).tz_localize(None).to_numpy()
    if not zoned:
        return Reading(values)
    offsets = _iso_offsets(texts)
    return Reading(values, offsets=offsets, base=offsets[0])


def _iso_offsets(texts: Sequence[str]) -> np.ndarray:
    @functools.cache
    def minutes(end: str) -> int:
        if (found := _ISO_OFFSET.search(end)) is None:
            return 0  # It ends in Z.
        sign, hours, rest = found.groups("0")
        return int(f"{sign}1") * (60 * int(hours) + int(rest))

    return np.fromiter((minutes(text[-6:]) for text in texts), np.int64, len(texts)).view("m8[m]")


def _spelt_out(texts: Sequence[str], order: str | None) -> list[Reading]:
    """A reading for each order of day, month and year that fits all of `texts`."""
    dates, clocks, zones = zip(*map(split_time, texts), strict=True)
    offsets = np.array([zone or 0 for zone in zones])
    # Microseconds since midnight, on the clock of the first text's zone.
    within = np.array([clock or 0 for clock in clocks]) - offsets + offsets[0]
    notes = (_SOME_ZONES,) if 0 < zones.count(None) < len(zones) else ()
    ahead = offsets.astype("m8[us]")
    zone = (None, UTC) if zones.count(None) == len(zones) else (ahead, ahead[0])
    if not dates[0]:
        if any(dates):
            raise Unreadable(next(n for n, date in enumerate(dates) if date))
        return [Reading(within.astype("timedelta64[us]"), None, "day", notes, *zone)]
    readings, failures = [], []
    for name in [order] if order else ORDERS:
        try:
            values = (_days(dates, name) * DAY + within).astype("datetime64[us]")
        except Unreadable as error:
            failures.append(error.where)
            continue
        # A date without a year was given the year `NO_YEAR`. All must have one, or none.
        yearless = values < _YEARLESS + np.timedelta64(400, "D")
        if (odd := yearless != yearless[0]).any():
            failures.append(int(odd.argmax()))
        elif yearless[0]:
            readings.append(Reading(values - _YEARLESS, name, "year", notes))
        else:
            readings.append(Reading(values, name, None, notes, *zone))
    if not readings:
        raise Unreadable(max(failures))
    return _distinct(readings)


def _days(dates: Sequence[str], order: str) -> np.ndarray:
    days = {}
    for date in dict.fromkeys(dates):
        days[date] = day_number(date, order)
        if days[date] is None:
            raise Unreadable(dates.index(date))
    return np.array([days[date] for date in dates])


def _distinct(readings: list[Reading]) -> list[Reading]:
    """`readings` without an implausible year-first one, and as one if they all agree."""
    *others, last = readings
    # Nearly any 14/03/26 could be in 2014. That reading is kept only if its dates lie closer
    # together than those of the others.
    if others and last.order == "ymd":
        span = np.ptp(last.values)
        if any(other.cycle != last.cycle or np.ptp(other.values) <= span for other in others):
            readings = others
    if len(readings) > 1 and all(np.array_equal(r.values, readings[0].values) for r in readings):
        return [readings[0]._replace(order=None)]
    return readings
