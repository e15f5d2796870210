"""The column that says how long each arrival of a log holds its place, or when it leaves."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.fields import Field, WantedColumn, words
from jaxmatch.readers.logs.options import LogOptions
from jaxmatch.readers.logs.order import Timing
from jaxmatch.readers.logs.time_units import SECONDS, is_short_clock, parse_seconds, unit_in_heading
from jaxmatch.readers.logs.times import Reading, Unreadable, read_times
from jaxmatch.readers.logs.values import filled_rows, good_rows
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import as_flags
from jaxmatch.readers.table import Table

DEFAULT_UNIT = "minutes"
"""The unit of durations whose cells are not plain numbers, unless the user names another."""

_LENGTH = re.compile(r"\b(durations?|elapsed|dauer|stay|(service|trip|ride|handle) time|time to)\b")
_END = re.compile(
    r"\b(end(e|ed|s)?|drop(ped)? ?off|finish(ed)?|complet(ed|ion)|return(ed)?|releas(e|ed)"
    r"|check(ed)? ?out|depart(ed|ure)|discharged?|stop(ped)?|closed|until|left|exit)(time|date)?\b"
)
_SECOND, _DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")


class RowDurations(NamedTuple):
    """The duration of each row, its unit if that is known, and the rows to keep."""

    lengths: Float[np.ndarray, " rows"]
    unit: str | None
    kept: Bool[np.ndarray, " rows"]


def duration_column(table: Table, options: LogOptions, types: int) -> int | None:
    """The column of durations. It is never guessed, since it changes the model."""
    if not options.has_durations:
        return None
    column = table.find(WantedColumn("duration", options.duration_column))
    if column == types:
        raise InputError(
            f"Column {table.name(types)} holds the types; give another as --duration-column."
        )
    return column


def row_durations(table: Table, column: int, timing: Timing, options: LogOptions) -> RowDurations:
    """Read a column of numbers, of lengths such as 0:12:30, or of the times at which rows end."""
    filled = filled_rows(table, column, "duration")
    field, notes = table.fields[column].take(filled), table.notes
    texts = field.texts()[0]
    lengths, expected = np.full(len(filled), np.nan), "a duration of 0 or more"
    are_numbers = 2 * sum(map(is_number, texts[:100])) > len(texts[:100])
    if _holds_ends(field, are_numbers, timing):
        lengths[filled], unit = _until_ends(field, timing, filled, options, notes)
        expected = "an end that is not before the arrival's time"
    elif are_numbers:
        lengths[filled] = field.numbers("duration", options.decimal, notes)
        unit = _unit_of_numbers(field, options, notes)
    else:
        unit = options.duration_unit or DEFAULT_UNIT
        lengths[filled] = _written_lengths(field, options, notes) / SECONDS[unit]
    kept = good_rows(table, column, lengths, "duration", options, expected)
    return RowDurations(lengths + 0.0, unit, kept)


def note_possible_durations(table: Table, taken: Collection[int]) -> None:
    """Point out the first unused column whose heading speaks of a duration or an end."""
    for field in table.fields[:100]:
        heading = words(field.heading)
        is_likely = _LENGTH.search(heading) or (_END.search(heading) and _holds_dates(field))
        if is_likely and field.column not in taken:
            table.notes.append(
                f"Column {field.name} may say when each arrival's place comes back; to use it, "
                f"give {as_flags({'duration_column': field.heading})}."
            )
            return


def _unit_of_numbers(field: Field, options: LogOptions, notes: list[str]) -> str | None:
    if options.duration_unit is not None:
        return options.duration_unit
    if (unit := unit_in_heading(field.heading)) is not None:
        notes.append(
            f"Took the durations in column {field.name} for {unit}, by its heading. "
            "For another unit, give --duration-unit."
        )
    return unit


def _written_lengths(
    field: Field, options: LogOptions, notes: list[str]
) -> Float[np.ndarray, " rows"]:
    """The seconds in each cell of a column that spells out its units."""
    texts, ids = field.texts()
    unit = options.duration_unit or unit_in_heading(field.heading)
    seconds = np.array([0.0 if text == "0" else parse_seconds(text, unit) for text in texts])[ids]
    if np.isnan(seconds).any():
        row = np.isnan(seconds).argmax()
        text = texts[ids[row]]
        remedy = "write it like the others, as H:MM:SS or with a unit such as '12 min'"
        if is_short_clock(text):
            remedy = "give --duration-unit hours if that is H:MM, or minutes if it is M:SS"
        raise InputError(f"The duration on {field.where(row)} is {quoted([text])}; {remedy}.")
    row = seconds.argmax()
    notes.append(f"Read the duration {texts[ids[row]]!r} as {seconds[row] / 60:.6g} minutes.")
    return seconds


def _holds_dates(field: Field) -> bool:
    """Whether most of the first cells are dates, and not numbers or lengths of time."""

    def is_date(text: str) -> bool:
        if is_number(text) or not np.isnan(parse_seconds(text, "hours")):
            return False
        try:
            return bool(read_times([text]))
        except Unreadable:
            return False

    texts = field.sample()[:20]
    return 2 * sum(map(is_date, texts)) > len(texts)


def _holds_ends(field: Field, are_numbers: bool, timing: Timing) -> bool:
    """Dates are always ends. A number or a clock's time is one under a heading such as "end"."""
    if _holds_dates(field):
        return True
    heading = words(field.heading)
    names_ends = _END.search(heading) is not None and _LENGTH.search(heading) is None
    if not are_numbers:
        return names_ends and all(":" in text and "day" not in text for text in field.sample())
    if _are_timestamps(field, timing):
        return True
    if timing.times is not None and _is_plain(timing.times):
        return names_ends
    # Beside dates, or without any times, the numbers under "return_minutes" are lengths.
    return names_ends and unit_in_heading(field.heading) is None


def _are_timestamps(field: Field, timing: Timing) -> bool:
    """Whether numbers read as dates, such as seconds since 1970, that are close to the log's."""
    if timing.times is None or timing.times.dtype.kind != "M":
        return False
    try:
        dates = read_times([text for text in field.sample() if is_number(text)])[0].values
    except Unreadable:
        return False
    return dates.dtype.kind == "M" and bool(abs(dates.min() - timing.times.min()) < 366 * _DAY)


def _until_ends(
    field: Field,
    timing: Timing,
    filled: Bool[np.ndarray, " rows"],
    options: LogOptions,
    notes: list[str],
) -> tuple[Float[np.ndarray, " filled"], str | None]:
    """The time from each arrival to its end, and the unit of that."""
    if timing.times is None:
        raise InputError(
            f"Column {field.name} holds the times at which arrivals end, but the log has no times "
            "at which they start; name their column with --time-column."
        )
    if timing.doubt is not None:
        raise InputError(f"The log's dates can be read in several ways. {timing.doubt}")
    starts, ends = timing.times[filled], _read_ends(field, timing, options)
    notes.append(f"Took column {field.name} for the ends: a duration runs from the arrival to it.")
    if _is_plain(starts) and _is_plain(ends.values):
        return ends.values - starts, _unit_of_numbers(field, options, notes)
    is_clock = ends.cycle == "day" and not _is_plain(starts)
    is_zoned = timing.offsets is not None
    if is_clock and ends.offsets is None:
        if timing.offsets is not None:  # Each end is on the clock of its own row.
            starts = starts + (timing.offsets[filled] - timing.base)
        midnight = np.zeros((), starts.dtype)
        gaps = ends.values - (starts - midnight) % _DAY
        if overnight := np.count_nonzero(gaps < np.timedelta64(0, "s")):
            notes.append(
                f"Put {counted(overnight, 'end')} on the next day, since the time of day is "
                "before the arrival's."
            )
        gaps %= _DAY
    elif ends.values.dtype.kind == starts.dtype.kind and is_zoned == (ends.offsets is not None):
        gaps = (ends.values - ends.base) - (starts - timing.base)
    else:
        raise InputError(
            f"The ends in column {field.name} are not written like the times of arrival. Give "
            "both a full date, and a time zone to both or to neither."
        )
    unit = options.duration_unit or DEFAULT_UNIT
    return gaps / _SECOND / SECONDS[unit], unit


def _read_ends(field: Field, timing: Timing, options: LogOptions) -> Reading:
    """The times in `field`, with day and month in the order that the arrivals' times have."""
    texts, ids = field.texts()
    try:
        readings = read_times(texts, options.date_order or timing.date_order)
    except Unreadable as error:
        raise InputError(
            f"The end on {field.where((ids == error.where).argmax())} is "
            f"{quoted([texts[error.where]])}; write it as a time, like the others."
        ) from None
    if len(readings) > 1:
        raise InputError(
            f"The dates in column {field.name} can be read in several ways; give --date-order."
        )
    return readings[0].take(ids)


def _is_plain(times: np.ndarray) -> bool:
    """Whether times are plain numbers."""
    return times.dtype.kind not in "mM"
