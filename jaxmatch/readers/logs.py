"""Logs of arrivals, and the rates that they show."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.readers import delimited
from jaxmatch.readers.contents import blaming, is_path
from jaxmatch.readers.draft import Column, Options
from jaxmatch.readers.grid import HEADER_SEARCH, Grid, counted, quoted, ranked, tidy
from jaxmatch.readers.numbers import parse_number
from jaxmatch.readers.sheets import cell_text
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import Table, Wanted, header_test, key

_TIME = re.compile(r"(arrival[ _]?)?(time|timestamp|date[ _]?time|date|ts)")
_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


@dataclasses.dataclass(frozen=True, repr=False)
class Log:
    """The `labels` of arrivals in their order, and `notes` on how they were read."""

    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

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
) -> Log:
    """Read arrivals: one label a line, or a table with a `type` column.

    Args:
        path: A file in any format of tables, or a DataFrame.
        instance: If given, its labels settle which column holds the types and what is a heading.
        column: The heading of the types, or their column's number from 1.
        encoding: The encoding of a file that is not Unicode.
    """
    known: set[str] = set()
    if instance is not None:
        require_listed(instance, "A log")
        known = set(map(tidy, instance.type_labels))
    notes: list[str] = []
    wanted = Wanted("type", column)
    with blaming(path):
        content = open_source(path, Options(encoding=encoding), header_test(wanted), notes)
        grid = _text_grid(content, wanted, known, notes) if isinstance(content, str) else content
        check_size("It", arrivals=len(grid) - 1)
        table = _table(grid, wanted, known, is_frame(path), notes)
        place = _type_column(table, wanted, known)
        if table.width > 1:
            table.drop_total()
        ids, labels = table.labels(place, "type")
        clock = next(
            (c for c, h in enumerate(table.headings) if c != place and _TIME.fullmatch(key(h))),
            None,
        )
        if clock is not None:
            ids = ids[_time_order(table, clock)]
        table.ignore_all_but([place, clock])
    return Log(tuple(np.array(labels, object)[ids]), tuple(f"Log: {note}" for note in notes))


def estimate_rates(instance: Instance, log: Any, horizon: int | None = None) -> Instance:
    """`instance` with each type's count in `log` as its rate.

    Args:
        instance: The graph. Arrivals with a label that it lacks are left out, and noted.
        log: A `Log`, anything that `read_log` takes, or a list of labels.
        horizon: The default is the number of arrivals that were counted.
    """
    types, _, notes = match_log(instance, log)
    counts = np.bincount(types, minlength=instance.types)
    notes.append(f"The rates were counted in a log of {counted(len(types), 'arrival')}.")
    if absent := np.count_nonzero(counts == 0):
        notes.append(f"The log lacks {counted(absent, 'type')}, whose rate is therefore 0.")
    rated = instance.with_rates(counts, horizon)
    return dataclasses.replace(rated, notes=(*rated.notes, *notes))


def match_log(
    instance: Instance, log: Any
) -> tuple[Int[np.ndarray, " arrivals"], Counter[str], list[str]]:
    """The type ids of the known arrivals, the count of each unknown label, and notes."""
    require_listed(instance, "A log")
    if is_path(log) or is_frame(log):
        log = read_log(log, instance)
    elif not isinstance(log, Log):
        try:
            log = Log(tuple(map(cell_text, log)))
        except TypeError:
            raise InputError(f"The log is {log!r}; give a path or a list of labels.") from None
    check_size("The log", arrivals=len(log))
    ids = {tidy(label): n for n, label in enumerate(instance.type_labels)}
    ids |= {label: n for n, label in enumerate(instance.type_labels)}
    found = {label: ids.get(label, ids.get(tidy(label), -1)) for label in set(log)}
    types = np.fromiter(map(found.__getitem__, log), np.int32, len(log))
    unknown = Counter(log.labels[n] for n in np.flatnonzero(types < 0).tolist())
    commonest = quoted(label for label, _ in unknown.most_common())
    if unknown.total() == len(log):
        raise InputError(
            f"No arrival of the log is of a known type: it has {commonest or 'none'}, and the "
            f"types are {quoted(instance.type_labels)}. Check the files, or give --log-column."
        )
    notes = list(log.notes)
    if unknown:
        notes.append(
            f"Left out {unknown.total():,} of {counted(len(log), 'arrival')} in the log, "
            f"with {counted(len(unknown), 'unknown label')}: {commonest}."
        )
    return types[types >= 0], unknown, notes


def _text_grid(text: str, wanted: Wanted, known: set[str], notes: list[str]) -> Grid:
    """Cut the lines into cells only if they are not labels as they stand."""
    is_header = header_test(wanted)
    top = [_unquoted(line) for line in text.lstrip()[: 2**16].split("\n")[:HEADER_SEARCH]]
    top = [tidy(line) for line in top if line.strip()]
    separator = delimited.header_separator(text, is_header)
    if known and 2 * sum(line in known for line in top) >= len(top):
        is_table = False
    elif separator and (separator == delimited.steady_separator(text) or separator in top[-1]):
        is_table = separator != " " or len({len(line.split()) for line in top}) == 1
    else:
        is_table = bool(delimited.steady_separator(text)) or str(wanted.given).isdigit()
    if is_table and not is_header(top[:1]):
        return delimited.text_grid(text, is_header, notes)
    rows = ((number, [_unquoted(line)]) for number, line in delimited.numbered_lines(text))
    return Grid.of(rows, "\0", notes)


def _unquoted(line: str) -> str:
    match = _QUOTED.fullmatch(line) if '"' in line else None
    return match[1].replace('""', '"') if match else line


def _table(grid: Grid, wanted: Wanted, known: set[str], is_frame: bool, notes: list[str]) -> Table:
    names_types = header_test(wanted)
    first = grid.row(0)
    if grid.widths.max() == 1:
        # Further down, "type" or "query" is a label like any other.
        header = is_frame or (first[0] not in known and names_types(first))
        if header and not is_frame:
            notes.append(f"Took {first[0]!r} on {grid.place(0)} for a heading.")
        return Table.of(grid, lambda row: False, header, notes)

    def is_header(row: Sequence[str]) -> bool:
        return names_types(row) and known.isdisjoint(row)

    named = any(is_header(grid.row(row)) for row in range(min(len(grid), HEADER_SEARCH)))
    # A first row of data holds a known label, or a time or an id.
    is_data = not (is_frame or named) and any(text in known or text[:1].isdigit() for text in first)
    table = Table.of(grid, is_header, not is_data, notes)
    if table.headings and not is_frame and not is_header(table.headings):
        notes.append(f"Took {quoted(table.headings)} for headings.")
    return table


def _type_column(table: Table, wanted: Wanted, known: set[str]) -> int:
    if table.width == 1 and wanted.given is None:
        return 0
    if (column := table.find(wanted)) is not None:
        return column
    columns = range(min(table.width, 100))
    fitting = [c for c in columns if not known.isdisjoint(table.body.distinct(c))]
    if len(fitting) != 1:
        raise InputError(
            f"No column is headed 'type' above {table.body.place(0)}; give --log-column. "
            f"{table.choices()}. If a line is one label, put the heading type above it."
        )
    table.guessed(fitting[0], "type")
    return fitting[0]


def _time_order(table: Table, column: int) -> np.ndarray | slice:
    """The rows by rising time, if the times are numbers or ISO dates, which cannot be misread."""
    codes, rows = ranked(table.body.column(column))
    texts = [table.body.texts[code] for code in codes.tolist()]
    times = np.array([parse_number(text, ".") for text in texts])
    if np.isnan(times).any():
        import pandas as pd

        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if dates.isna().any():
            row = dates.isna()[rows].argmax()
            table.notes.append(
                f"Kept the order of the rows and ignored column {table.name(column)}: "
                f"{quoted([texts[rows[row]]])} on {table.body.place(row)} is not an ISO date."
            )
            return slice(None)
        times = dates.asi8
    if (times[rows][1:] >= times[rows][:-1]).all():
        return slice(None)
    table.notes.append(f"Sorted the arrivals by column {table.name(column)}.")
    return np.argsort(times[rows], kind="stable")
