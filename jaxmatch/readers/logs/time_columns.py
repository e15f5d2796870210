"""Which columns of a log hold the times of its arrivals."""

import re
from collections.abc import Collection

from jaxmatch.common.errors import InputError
from jaxmatch.readers.fields import words
from jaxmatch.readers.logs.options import is_off
from jaxmatch.readers.logs.times import Unreadable, read_times
from jaxmatch.readers.options import Column
from jaxmatch.readers.table import Table, WantedColumn, key

_TIME = (
    r"time ?stamp|date ?time|time|date|ts|dt|epoch|when|zeit(stempel|punkt)?|uhrzeit|datum|fecha"
    r"|hora|heure|horodatage|tijd|data|ora|дата|время|日時|日付|時刻|时间|日期"
)
_ARRIVAL = (
    r"arriv(al|ed|e)|creat(ed|ion)|request(ed)?|event|order(ed)?|pick ?up|start(ed)?|log(ged)?"
    r"|submi(tted|ssion)|received|click(ed)?|visit(ed)?|call(ed)?|opened|sent|posted|book(ed|ing)"
    r"|query|search|occurred|recorded|transaction|purchase|invoice"
)
_UNIT = r"unix|utc|gmt|local|iso|of|day|and|in|at|on|s|sec(ond)?s|ms|us|ns|millis|min(ute)?s"
# Under a `_PLAIN` heading such as "timestamp", even plain numbers are times of arrival. Under a
# `_LIKELY` one such as "request time", plain numbers may be durations.
_PLAIN = re.compile(rf"(arrival ?|({_UNIT}) |unix)*({_TIME})( ?({_TIME}|{_UNIT}))*|t")
_LIKELY = re.compile(rf"(\w+ )*({_ARRIVAL})( ?({_TIME}|{_UNIT}))*|({_TIME}|day)( of)? ({_ARRIVAL})")
_GENERIC = re.compile(rf"{_TIME}|\b({_UNIT})\b| ")
_NO_DURATION = re.compile(r"date|stamp| (at|on|ts)$")
_SAMPLE = 20


def time_columns(table: Table, given: Column, taken: Collection[int | None]) -> list[int]:
    """No column, the column of times, or a column of dates and one of times within the date."""
    if is_off(given):
        return []
    free = [c for c in range(min(table.width, 100)) if c not in taken]
    if given is not None and len(named := _named(table, given, taken)) > 1:
        return sorted(named, key=lambda c: _kind(table, c) == "clock")
    kinds = {column: _kind(table, column) for column in free}
    first = named[0] if given is not None else _likeliest(table, kinds)
    if first is None:
        return []
    kinds[first] = _kind(table, first)
    # A date and a time of day belong together if their headings match, as "Start Date" and
    # "Start Time" do.
    stem = _stem(table, first)
    alike = [c for c in kinds if _stem(table, c) == stem]
    dates = [c for c in alike if kinds[c] == "date" or (kinds[c] != "clock" and _is_day(table, c))]
    within = [c for c in alike if kinds[c] == "clock"]
    within += [c for c in alike if kinds[c] == "number" and _is_plain(table, c) and c not in dates]
    if first in within and dates and (given is None or kinds[first] == "clock"):
        return [dates[0], first]
    return [first, within[0]] if first in dates and within else [first]


def unused_dates(table: Table, taken: Collection[int | None]) -> list[int]:
    """The other columns that hold dates or times of day, or whose headings speak of time."""
    free = (c for c in range(min(table.width, 100)) if c not in taken)
    return [
        c
        for c in free
        if _kind(table, c) in ("moment", "date", "clock")
        or (_is_likely(table, c) and "time" in _words(table, c))
    ]


def _named(table: Table, given: Column, taken: Collection[int | None]) -> list[int]:
    is_one = not isinstance(given, str) or key(given) in map(key, table.headings)
    names = [given] if is_one else [name.strip() for name in re.split("[,+]", str(given))]
    columns = [c for name in names if (c := table.find(WantedColumn("time", name))) is not None]
    if len(columns) > 2 or any(column in taken for column in columns):
        raise InputError(
            f"--time-column is {given!r}; give a column that is not the types' or the counts', "
            "or two as DATE,TIME."
        )
    return columns


def _likeliest(table: Table, kinds: dict[int, str | None]) -> int | None:
    """The column that most likely holds the times of arrival, given each column's `_kind`."""
    ranks = {"moment": 0, "date": 1, "clock": 1, "epoch": 2, "number": 3, None: 4}
    plain = [column for column in kinds if _is_plain(table, column)]
    best = min(plain, key=lambda c: ranks[kinds[c]], default=None)
    # Dates under a heading such as request_time beat a `time` that may be a duration.
    if best is not None and ranks[kinds[best]] < ranks["number"]:
        return best
    likely = [
        column
        for column, kind in kinds.items()
        if (ranks[kind] < ranks["number"] and _is_likely(table, column))
        or (ranks[kind] < ranks["epoch"] and _words(table, column) in ("", "day"))
    ]
    if not likely and best is None:
        likely = [
            c for c in kinds if _is_likely(table, c) and _NO_DURATION.search(_words(table, c))
        ]
    if len({_stem(table, column) for column in likely}) == 1:
        return min(likely, key=lambda c: ranks[kinds[c]])
    return best


def _is_plain(table: Table, column: int) -> bool:
    heading = _words(table, column)
    # Some headings mean times only if their cells do: "data" is also Italian for date.
    return bool(_PLAIN.fullmatch(heading)) and (
        heading not in ("data", "dt", "times", "t") or _kind(table, column) not in (None, "number")
    )


def _is_likely(table: Table, column: int) -> bool:
    return bool(_LIKELY.fullmatch(_words(table, column)))


def _words(table: Table, column: int) -> str:
    return words(table.heading(column))


def _is_day(table: Table, column: int) -> bool:
    return _words(table, column) in ("day", "date", "weekday", "day of week")


def _stem(table: Table, column: int) -> str:
    """What a heading says apart from "date" or "time"."""
    return "" if _is_day(table, column) else _GENERIC.sub("", _words(table, column))


def _kind(table: Table, column: int) -> str | None:
    """What most of a column's first cells hold, or None if they are no times.

    That is a "moment" (a date with a time), a "date", a "clock" (a time of day), an "epoch"
    (seconds or smaller units since 1970), or another "number".
    """
    codes = table.body.column(column)
    kinds = [_kind_of(table.body.texts[code]) for code in codes[codes != 0][:_SAMPLE].tolist()]
    if "moment" in kinds:  # Spreadsheets leave midnight out.
        kinds = ["moment" if kind == "date" else kind for kind in kinds]
    return max(kinds, key=kinds.count, default=None)


def _kind_of(text: str) -> str | None:
    try:
        reading, *_ = read_times([text])
    except Unreadable:
        return None
    (value,) = reading.values
    if reading.values.dtype.kind not in "mM":
        return "number"
    if reading.cycle == "day":
        return "clock"
    if value == value.astype(f"{reading.values.dtype.kind}8[D]"):
        return "date"
    return "epoch" if text.replace(".", "").isdigit() else "moment"
