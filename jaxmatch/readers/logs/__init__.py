"""Logs of arrivals, and the rates that they show."""

import sys
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS
from jaxmatch.instances.twins import twin_notes, twins_between
from jaxmatch.readers.contents import is_file, naming_source
from jaxmatch.readers.grid import tidy
from jaxmatch.readers.logs.columns import columns_of
from jaxmatch.readers.logs.counts import count_column, note_possible_counts, row_counts
from jaxmatch.readers.logs.durations import duration_column, note_possible_durations, row_durations
from jaxmatch.readers.logs.forecast import mean_span, whole_log
from jaxmatch.readers.logs.layout import log_table
from jaxmatch.readers.logs.log import (
    KnownArrivals,
    Log,
    about_log,
    known_arrivals,
    listed_log,
    whole_labels,
)
from jaxmatch.readers.logs.options import LogOptions
from jaxmatch.readers.logs.order import Timing, timing
from jaxmatch.readers.logs.spans import check_every, spans_of
from jaxmatch.readers.logs.values import row_values, value_column
from jaxmatch.readers.logs.zones import LocalClock, local_clock
from jaxmatch.readers.options import Column
from jaxmatch.readers.sources import is_frame


def read_log(
    path: Any,
    instance: Instance | None = None,
    *,
    column: Column = None,
    encoding: str | None = None,
    time_column: Column = None,
    count_column: Column = None,
    date_order: str | None = None,
    value_column: Column = None,
    skip_bad_values: bool = False,
    time_zone: str | None = None,
    decimal: str | None = None,
    duration_column: Column = None,
    duration_unit: str | None = None,
) -> Log:
    """Read arrivals: one label a line, or a table with a `type` column.

    Args:
        path: A path or an open file in any format of tables, "-" for standard input, or a
            DataFrame.
        instance: If given, its labels settle which column holds the types and what is a heading.
        column: The heading of the types, or their column's number from 1.
        encoding: The encoding of a file that is not Unicode.
        time_column: The column that sets the order, or two as "date,time", or "none" for the
            order of the rows. The default is one with a heading such as "time" or "created_at".
        count_column: The column that says how many arrivals a row stands for, or "none". The
            default is one with a heading such as "count".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        value_column: The column of each arrival's value, which multiplies the weight of whichever
            edge it takes. There is no default.
        skip_bad_values: Leave out rows whose value or duration is blank or negative, which are
            otherwise refused.
        time_zone: The place whose midnight starts a day, such as "America/New_York". Times without
            a zone are taken as local already, and seconds since 1970 as UTC.
        decimal: The decimal mark of the values, "." or ",", if they do not show it.
        duration_column: The column that says how long each arrival holds its place: numbers,
            lengths such as 0:12:30 or "12 min", or the times at which they end. It has no default.
        duration_unit: "milliseconds", "seconds", "minutes", "hours", "days" or "weeks". For plain
            numbers, the default is the unit in their heading, such as "trip_minutes"; without one,
            they share the unit of the instance's span. Other cells become minutes by default.

    Example:
        >>> import io
        >>> text = "time,type,trip\\n08:05,north,0:12:30\\n08:00,south,0:20:00\\n"
        >>> log = jm.read_log(io.StringIO(text), duration_column="trip")
        >>> log.labels, log.durations.tolist(), log.duration_unit
        (('south', 'north'), [20.0, 12.5], 'minutes')
    """
    options = LogOptions(
        *(column, encoding, time_column, count_column, date_order),
        value_column=value_column,
        skip_bad_values=skip_bad_values,
        time_zone=time_zone,
        decimal=decimal,
        duration_column=duration_column,
        duration_unit=duration_unit,
    )
    return load_log(path, instance, options)


def load_log(path: Any, instance: Instance | None, options: LogOptions) -> Log:
    """`read_log`, with its options in one piece."""
    known: set[str] = set()
    if instance is not None:
        require_listed(instance, "A log")
        known = set(map(tidy, whole_labels(instance)))
    with naming_source(path):
        log = _log_of(path, known, options)
    if (arrow := sys.modules.get("pyarrow")) is not None:
        # pandas parses through Arrow, whose pool would keep several times the size of the file.
        arrow.default_memory_pool().release_unused()
    return log


def estimate_rates(
    instance: Instance,
    log: Any,
    horizon: int | None = None,
    *,
    periods: int | None = None,
    every: str | None = None,
    duration_law: str | None = None,
) -> Instance:
    """`instance` with each type's count in `log` as its rate.

    If the log has values, each type is split into up to eight bands of value, which are then the
    types of the result. A plan for it still takes the original labels, each with a value.

    If the log has durations, each type or band gets its mean duration. The span is then the hour,
    day or week of `every`, or else the log's length, in the log's `duration_unit`. Shifts are kept.

    Args:
        instance: The graph. Arrivals with a label that it lacks are left out, and noted.
        log: A `Log`, anything that `read_log` takes, or a list of labels.
        horizon: The default is the number of arrivals that were counted.
        periods: If given, the counts make a schedule with this many equal periods. Without
            `every`, they run from the log's first time to its last, or are equal shares of a log
            without times.
        every: "hour", "day" or "week", to count the mean of the log's hours, days or weeks. A day
            starts at midnight, and a week on Monday. A partial first or last one is left out.
        duration_law: "fixed" or "exponential". The default is fixed if the log's durations have a
            standard deviation of at most a quarter of their mean within types.

    Example:
        >>> graph = jm.Instance.from_edges([("north", "ann"), ("south", "ann"), ("south", "bo")])
        >>> jm.estimate_rates(graph, ["south", "north", "south"]).rates.tolist()
        [1.0, 2.0]
    """
    if periods is not None:
        periods = whole_number("periods", periods, 1, LIMITS["periods"])
    if every is None:
        known = match_log(instance, log, ordered=periods is not None)
        return whole_log(instance, known, periods, horizon, duration_law)
    check_every(every)
    known = match_log(instance, log)
    spans = spans_of(known.log, every, known.notes)
    stop = len(spans.starts) - spans.ends_early(known.notes)
    return mean_span(instance, known, spans, stop, periods, horizon, duration_law)


def match_log(instance: Instance, log: Any, ordered: bool = True) -> KnownArrivals:
    """The arrivals of known types in a `Log`, in anything that `read_log` takes, or in a list."""
    require_listed(instance, "A log")
    if is_file(log) or is_frame(log):
        log = load_log(log, instance, LogOptions(ordered=ordered))
    return known_arrivals(instance, log if isinstance(log, Log) else listed_log(log))


def _log_of(source: Any, known: set[str], options: LogOptions) -> Log:
    table, column = log_table(source, known, options, [])
    values = None
    if (valued := value_column(table, options, column)) is not None:
        values = row_values(table, valued, options)
    timed = duration_column(table, options, column)
    taken = [one for one in (column, valued, timed) if one is not None]
    ids, labels = table.labels(column, "type")
    counts = np.ones(len(ids), np.int64)
    if (place := count_column(table, options.count_column, taken)) is not None:
        taken, counts = [*taken, place], row_counts(table, place)
    order = timing(table, ids, counts, taken, options)
    taken += order.columns
    table.ignore_all_but(taken)
    if place is None and options.count_column is None:
        note_possible_counts(table, taken)
    durations = None
    if timed is not None:
        durations = row_durations(table, timed, order, options)
        counts = counts * durations.kept
    elif options.duration_column is None:
        note_possible_durations(table, taken)
    rows = np.repeat(order.rows, counts[order.rows])
    twins = twins_between(labels, known, "type") if known else twin_notes(labels, "type")
    used = {"time": order.columns[0] if len(order.columns) == 1 else None}
    used |= {"type": column, "value": valued}
    return Log(
        tuple(np.array(labels, object)[ids[rows]]),
        tuple(map(about_log, (*table.notes, *twins))),
        None if order.times is None else order.times[rows],
        order.doubt,
        None if values is None else values[rows],
        _local(order, rows, options),
        None if order.times is None else columns_of(source, table, used, rows),
        None if durations is None else durations.lengths[rows],
        None if durations is None else durations.unit,
    )


def _local(order: Timing, rows: np.ndarray, options: LogOptions) -> LocalClock | None:
    if order.times is None or order.times.dtype.kind != "M" or not rows.size:
        if options.time_zone is not None and options.ordered:
            raise InputError(
                "--time-zone needs dates with a year; name their column with --time-column."
            )
        return None
    offsets = None if order.offsets is None else order.offsets[rows]
    return local_clock(order.times[rows], offsets, order.base, options.time_zone)
