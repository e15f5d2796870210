"""The order of a log's rows, by their times."""

import dataclasses
from collections.abc import Collection

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.grid import BLANK, ranked
from jaxmatch.readers.logs.dates import ORDERS
from jaxmatch.readers.logs.options import LogOptions
from jaxmatch.readers.logs.time_columns import time_columns, unused_dates
from jaxmatch.readers.logs.times import UTC, Reading, Unreadable, read_times
from jaxmatch.readers.table import Table

_CYCLES = {"day": np.timedelta64(24, "h"), "year": np.timedelta64(366 * 24, "h")}
_KEEP = "To keep the order of the rows, give --time-column none."


@dataclasses.dataclass(frozen=True)
class Timing:
    """The rows in the order of their times.

    Attributes:
        columns: Where the times came from.
        rows: The rows, by rising time.
        times: The time of each row, as it stands in the table; None if there are none.
        doubt: If day and month cannot be told apart, the message that asks for their order. The
            rows are sorted alike either way, but `times` must not be used.
        offsets: How far each row's own clock is ahead of UTC, if the rows say so.
        base: The same for the clock of `times`.
        date_order: The order of day and month that was assumed, if the dates do not spell it out.
    """

    columns: list[int]
    rows: Int[np.ndarray, " rows"]
    times: np.ndarray | None = None
    doubt: str | None = None
    offsets: np.ndarray | None = None
    base: np.timedelta64 = UTC
    date_order: str | None = None


def timing(
    table: Table, ids: np.ndarray, counts: np.ndarray, taken: list[int], options: LogOptions
) -> Timing:
    """Sort the rows, each of which stands for `counts` arrivals of the label `ids`."""
    columns = time_columns(table, options.time_column, taken)
    as_written = Timing([], np.arange(len(ids)))
    if not options.ordered:
        return Timing(columns, as_written.rows)
    if not columns:
        if options.time_column is None:
            _note_unused(table, taken, options)
        return as_written
    try:
        readings, ties = _readings(table, columns, options, table.notes)
    except InputError as error:
        if options.time_column is not None or options.date_order is not None:
            raise InputError(f"{error} Correct it. {_KEEP}") from None
        table.notes.append(f"Kept the order of the rows: {error}")
        return as_written
    orders = [np.lexsort((*ties, reading.values)) for reading in readings]
    first, doubt = readings[0], None
    if len(readings) > 1:
        doubt = _question(table, columns[0], readings)
        arrivals = [np.repeat(ids[rows], counts[rows]) for rows in orders]
        if any(not np.array_equal(other, arrivals[0]) for other in arrivals[1:]):
            raise InputError(f"The order of the arrivals depends on the dates. {doubt} {_KEEP}")
    table.notes += first.notes
    if not np.array_equal(orders[0], as_written.rows):
        names = " and ".join(map(table.name, columns))
        within = f", as times of one {first.cycle}" if first.cycle else ""
        noun = "columns" if len(columns) > 1 else "column"
        table.notes.append(f"Sorted the arrivals by {noun} {names}{within}. {_KEEP}")
    return Timing(columns, orders[0], first.values, doubt, first.offsets, first.base, first.order)


def _readings(
    table: Table, columns: list[int], options: LogOptions, notes: list[str]
) -> tuple[list[Reading], list[np.ndarray]]:
    """Each reading of the rows' times, and the numbers that break their ties, if any do."""
    own: list[str] = []
    readings = _column_readings(table, columns[0], options.date_order, own)
    ties = []
    if len(columns) > 1:
        within = _column_readings(table, columns[1], options.date_order, own)[0]
        if within.cycle == "day":
            readings = [_joined(reading, within) for reading in readings]
        else:
            ties = [within.values]
    if options.time_column is None:
        readings = [_unwrapped(reading) for reading in readings]
    notes += own
    return readings, ties


def _column_readings(
    table: Table, column: int, order: str | None, notes: list[str]
) -> list[Reading]:
    body = table.body
    cells = body.column(column)
    if not (filled := np.flatnonzero(cells != BLANK)).size:
        raise InputError(f"Column {table.name(column)} is empty.")
    if blanks := len(cells) - len(filled):
        notes.append(
            f"Column {table.name(column)} is blank on {counted(blanks, 'row')}, from "
            f"{body.where((cells == BLANK).argmax())} on. Each takes the time of its neighbour "
            "above, or else below."
        )
        above = np.searchsorted(filled, np.arange(len(cells)), side="right") - 1
        cells = cells[filled[np.maximum(above, 0)]]
    codes, rows = ranked(cells)
    texts = [body.texts[code] for code in codes.tolist()]
    try:
        return [reading.take(rows) for reading in read_times(texts, order)]
    except Unreadable as error:
        place = body.where((body.column(column) == codes[error.where]).argmax())
        raise InputError(
            f"{quoted([texts[error.where]])} on {place} is not a time"
            f"{f' with the {ORDERS[order]}' if order else ''}, or is not spelt like the rest of "
            f"column {table.name(column)}."
        ) from None


def _joined(days: Reading, clock: Reading) -> Reading:
    """A column of dates plus a column of times of day."""
    values = days.values
    if values.dtype.kind not in "mM":  # Day 1, day 2, or a spreadsheet's serial numbers.
        values = np.clip(values, -(10**7), 10**7) * _CYCLES["day"]
    notes = days.notes + clock.notes
    return Reading(values + clock.values, days.order, days.cycle, notes, clock.offsets, clock.base)


def _unwrapped(reading: Reading) -> Reading:
    """Add a day wherever times of day wrap past midnight, or a year for dates without one.

    This is done only if every step back is at least three quarters of the day or the year.
    """
    if reading.cycle is None:
        return reading
    length, steps = _CYCLES[reading.cycle], np.diff(reading.values)
    back = steps < np.timedelta64(0, "us")
    if not back.any() or (-4 * steps[back] < 3 * length).any():
        return reading
    note = (
        f"Kept the order of the rows, whose times seem to run on into the next {reading.cycle}. "
        f"If they are of one {reading.cycle}, name their column with --time-column."
    )
    turns = np.concatenate([[0], np.cumsum(back)])
    return reading._replace(values=reading.values + turns * length, notes=(*reading.notes, note))


def _question(table: Table, column: int, readings: list[Reading]) -> str:
    differ = np.any([r.values != readings[0].values for r in readings[1:]], axis=0)
    row = int((differ & (table.body.column(column) != BLANK)).argmax())
    text = table.body.texts[table.body.column(column)[row]]
    ways = [f"{_day(reading, row)} (--date-order {reading.order})" for reading in readings]
    return f"{quoted([text])} on {table.body.where(row)} may be {' or '.join(ways)}; give one."


def _day(reading: Reading, row: int) -> str:
    value = reading.values[row]
    day = (np.datetime64("2000-01-01") + value if reading.cycle else value).astype("M8[D]").item()
    return f"{day.day} {day:%B}" + ("" if reading.cycle else f" {day.year}")


def _note_unused(table: Table, taken: Collection[int], options: LogOptions) -> None:
    for column in unused_dates(table, taken):
        try:
            readings = _column_readings(table, column, options.date_order, [])
        except InputError:
            continue
        if any((reading.values[1:] < reading.values[:-1]).any() for reading in readings):
            table.notes.append(
                f"Kept the order of the rows. If column {table.name(column)} holds the times of "
                f"arrival, the order is another: give --time-column {column + 1}."
            )
