"""Logs of arrivals, and the rates that they show."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.labelled import is_blank
from jaxmatch.instances.limits import LIMITS, check_size
from jaxmatch.instances.twins import twin_notes, twins_between
from jaxmatch.readers.contents import blaming, is_file
from jaxmatch.readers.draft import Column
from jaxmatch.readers.grid import cell_text, tidy
from jaxmatch.readers.logs.counts import count_column, note_possible_counts, row_counts
from jaxmatch.readers.logs.layout import log_table
from jaxmatch.readers.logs.options import LogOptions
from jaxmatch.readers.logs.order import timing
from jaxmatch.readers.logs.periods import periods_of
from jaxmatch.readers.sources import is_frame
from jaxmatch.readers.table import Table


@dataclasses.dataclass(frozen=True, repr=False)
class Log:
    """The `labels` of arrivals in their order, their `times`, and `notes` on how they were read."""

    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()
    _times: np.ndarray | None = dataclasses.field(default=None, compare=False)
    _doubt: str | None = None

    @property
    def times(self) -> np.ndarray | None:
        """The rising time of each arrival, or None if the log has none.

        Dates are datetime64, on the clock of the first row's zone. Times of day, and dates without
        a year, are timedelta64 from the start of the day or of a leap year. Other numbers stay
        numbers. It is an error to ask while day and month cannot be told apart.
        """
        if self._doubt:
            raise InputError(f"The log's dates can be read in several ways. {self._doubt}")
        return self._times

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __repr__(self) -> str:
        return f"Log({counted(len(self), 'arrival')})"


def read_log(
    path: Any,
    instance: Instance | None = None,
    *,
    column: Column = None,
    encoding: str | None = None,
    time_column: Column = None,
    count_column: Column = None,
    date_order: str | None = None,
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
    """
    options = LogOptions(column, encoding, time_column, count_column, date_order)
    return load_log(path, instance, options)


def load_log(path: Any, instance: Instance | None, options: LogOptions) -> Log:
    """`read_log`, with its options in one piece."""
    known: set[str] = set()
    if instance is not None:
        require_listed(instance, "A log")
        known = set(map(tidy, instance.type_labels))
    with blaming(path):
        return _log_of(*log_table(path, known, options, []), known, options)


def estimate_rates(
    instance: Instance, log: Any, horizon: int | None = None, *, periods: int | None = None
) -> Instance:
    """`instance` with each type's count in `log` as its rate.

    Args:
        instance: The graph. Arrivals with a label that it lacks are left out, and noted.
        log: A `Log`, anything that `read_log` takes, or a list of labels.
        horizon: The default is the number of arrivals that were counted.
        periods: If given, the counts make a schedule with this many periods: equal spans from
            the log's first time to its last, or equal shares of a log without times.
    """
    if periods is not None:
        periods = whole_number("periods", periods, 1, LIMITS["periods"])
    if _is_source(log):
        log = load_log(log, instance, LogOptions(ordered=periods is not None))
    elif not isinstance(log, Log):
        log = _listed(log)
    types, unknown, notes = match_log(instance, log)
    counts = np.bincount(types, minlength=instance.types)
    notes.append(f"The rates were counted in a log of {counted(len(types), 'arrival')}.")
    if absent := np.count_nonzero(counts == 0):
        notes.append(f"The log lacks {counted(absent, 'type')}, whose rate is therefore 0.")
    if periods is None:
        rated = instance.with_rates(counts, horizon)
    else:
        is_known = np.array([label not in unknown for label in log])
        cells = periods_of(log.times, len(log), periods, notes)[is_known], types
        rated = instance.with_schedule(
            sp.coo_array((np.ones(len(types)), cells), (periods, instance.types))
        )
        rated = rated if horizon is None else rated.with_horizon(horizon)
    return dataclasses.replace(rated, notes=(*rated.notes, *notes))


def match_log(
    instance: Instance, log: Any
) -> tuple[Int[np.ndarray, " arrivals"], Counter[str], list[str]]:
    """The type ids of the known arrivals, the count of each unknown label, and notes."""
    require_listed(instance, "A log")
    if _is_source(log):
        log = read_log(log, instance)
    elif not isinstance(log, Log):
        log = _listed(log)
    check_size("The log", arrivals=len(log))
    ids = {tidy(label): n for n, label in enumerate(instance.type_labels)}
    ids |= {label: n for n, label in enumerate(instance.type_labels)}
    found = {label: ids.get(label, ids.get(tidy(label), -1)) for label in set(log)}
    types = np.fromiter(map(found.__getitem__, log), np.int32, len(log))
    unknown = Counter(log.labels[n] for n in np.flatnonzero(types < 0).tolist())
    commonest = quoted(label for label, _ in unknown.most_common())
    twins = twins_between(unknown, instance.type_labels, "type") if unknown else []
    if unknown.total() == len(log):
        message = (
            f"No arrival of the log is of a known type: it has {commonest or 'none'}, and the "
            f"types are {quoted(instance.type_labels)}. Check the files, or give --log-column."
        )
        raise InputError(" ".join([message, *twins]))
    notes = list(log.notes)
    if unknown:
        notes.append(
            f"Left out {unknown.total():,} of {counted(len(log), 'arrival')} in the log, "
            f"with {counted(len(unknown), 'unknown label')}: {commonest}."
        )
    if not any("the graph's type" in note for note in notes):
        notes += map(_about_log, twins)
    return types[types >= 0], unknown, notes


def _is_source(log: Any) -> bool:
    return is_file(log) or is_frame(log)


def _log_of(table: Table, column: int, known: set[str], options: LogOptions) -> Log:
    ids, labels = table.labels(column, "type")
    taken, counts = [column], np.ones(len(ids), np.int64)
    if (place := count_column(table, options.count_column, column)) is not None:
        taken, counts = [column, place], row_counts(table, place)
    order = timing(table, ids, counts, taken, options)
    taken += order.columns
    table.ignore_all_but(taken)
    if place is None and options.count_column is None:
        note_possible_counts(table, taken)
    rows = np.repeat(order.rows, counts[order.rows])
    twins = twins_between(labels, known, "type") if known else twin_notes(labels, "type")
    return Log(
        tuple(np.array(labels, object)[ids[rows]]),
        tuple(map(_about_log, (*table.notes, *twins))),
        None if order.times is None else order.times[rows],
        order.doubt,
    )


def _listed(items: Any) -> Log:
    if isinstance(items, Mapping):
        raise InputError("The log is a mapping; give a list of labels, or counts to with_rates.")
    try:
        items = list(items)
    except TypeError:
        raise InputError(f"The log is {items!r}; give a path or a list of labels.") from None
    labels = tuple(cell_text(item) for item in items if not is_blank(item))
    blanks = len(items) - len(labels)
    note = _about_log(f"Left out {counted(blanks, 'item')} with no type, of {len(items):,}.")
    return Log(labels, (note,) if blanks else ())


def _about_log(note: str) -> str:
    return f"Log: {note}"
