"""Rates by period, from a table with a row for each period, each type, or each pair of them.

A type that a file lacks, or a blank cell of a wide table, has the rate 0, with a note.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.twins import twins_between
from jaxmatch.readers.contents import is_file, naming_source
from jaxmatch.readers.delimited import text_grid
from jaxmatch.readers.fields import Field, WantedColumn, key
from jaxmatch.readers.grid import Grid, tidy
from jaxmatch.readers.logs.times import Unreadable, read_times
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import Options
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import TOTAL, Table

_FORMS = (
    "Give the columns period, type and rate; or a row for each period under the types' labels; "
    "or a column headed type, and one for each period."
)


def read_schedule(source: Any, labels: Sequence[str], options: Options, notes: list[str]) -> Any:
    """What `with_schedule` takes, from a file or a DataFrame. Arrays pass as such."""
    ids = {tidy(label): number for number, label in enumerate(labels)}
    wanted = WantedColumn(
        "type", options.type_column if isinstance(options.type_column, str) else None
    )
    type_headings = {*wanted.names, *WantedColumn("type").names} - set(map(key, ids))

    def names_types(row: Sequence[str]) -> bool:
        return not type_headings.isdisjoint(map(key, row))

    if not is_file(source) and not (is_frame(source) and names_types(list(map(str, source)))):
        return source
    own: list[str] = []

    def is_header(row: Sequence[str]) -> bool:
        return names_types(row) or any(text in ids and not is_number(text) for text in row)

    with naming_source(source, own):
        content = open_source(source, Options(encoding=options.encoding), is_header, own, ids, True)
        content = text_grid(content, is_header, own) if isinstance(content, str) else content
        if not isinstance(content, Grid):
            return content
        table = Table.of(content, is_header, _has_headings(content.row(0), ids, own), own)
        table.drop_total()
        headed = [c for c, heading in enumerate(table.headings) if key(heading) in type_headings]
        if headed:
            periods, types, names, rates = _by_type(table, headed[0], options)
        else:
            periods, types, names, rates = _by_period(table, ids, options)
        if blanks := np.count_nonzero(np.isnan(rates)):
            own.append(f"Took {counted(blanks, 'blank cell')} for a rate of 0.")
        places = _places(names, ids, own)[types]
    notes += [f"Schedule: {note}" for note in own]
    known, shape = places >= 0, (periods.max() + 1, len(labels))
    return sp.csr_array((np.nan_to_num(rates[known]), (periods[known], places[known])), shape)


Cells = tuple[
    Int[np.ndarray, " cells"], Int[np.ndarray, " cells"], list[str], Float[np.ndarray, " cells"]
]
"""The period and the type of each cell, the labels of those types, and the cell's rate."""


def _has_headings(first: Sequence[str], ids: dict[str, int], notes: list[str]) -> bool:
    """Whether the first row holds headings. Numbers do only if they are distinct types."""
    if not all(map(is_number, first)):
        return True
    if are_types := len(ids.keys() & first) == len(first):
        notes.append(f"Took the first row, {quoted(first)}, for the labels of types.")
    return are_types


def _by_type(table: Table, column: int, options: Options) -> Cells:
    """A table with a column of types, and either a column of periods or one for each period."""
    types, names = table.labels(column, "type")
    period = table.find(WantedColumn("period"))
    others = [field for field in table.fields if field.column not in (column, period)]
    others = [field for field in others if field.heading and not TOTAL.fullmatch(field.heading)]
    rate = table.find(WantedColumn("rate", options.rate_column))
    if not others or (period is None and rate is not None):
        raise InputError(f"It lacks a column of periods or of rates. {_FORMS}")
    if period is None:
        _refuse_repeats(table, types, "type")
        table.notes.append("Read each row as a type, with its periods from left to right.")
        rates = np.concatenate([_rates(field, options, table.notes) for field in others])
        periods = np.repeat(np.arange(len(others)), len(types))
        return periods, np.tile(types, len(others)), names, rates
    if rate is None:
        if len(others) != 1:
            raise InputError(f"No column is headed 'rate'; give --rate-column. {table.choices()}.")
        table.guessed(rate := others[0].column, "rate")
    table.ignore_all_but([column, period, rate])
    periods, rates = _periods(table, period), _rates(table.fields[rate], options, table.notes)
    _refuse_repeats(table, periods * len(names) + types, "period and type")
    if np.isnan(rates).any():
        place = table.body.where(np.isnan(rates).argmax())
        raise InputError(f"There is no rate on {place}; give one, or delete the row.")
    return periods, types, names, rates


def _by_period(table: Table, ids: dict[str, int], options: Options) -> Cells:
    """A table with a column for each type, perhaps after one that names the periods."""
    fields, periods = table.fields, np.arange(len(table.body))
    if not table.headings:
        if table.width != len(ids):
            raise InputError(
                f"It has no headings and {counted(table.width, 'column')}, for "
                f"{counted(len(ids), 'type')}. {_FORMS}"
            )
        table.notes.append("It has no labels, so its columns go with the types in order.")
        names = list(ids)
    else:
        if fields[0].heading not in ids:
            _refuse_repeats(table, table.labels(0, "period")[0], "period")
            table.notes.append(f"Took column {fields[0].name} for the periods, in the rows' order.")
            fields = fields[1:]
        names = [field.heading for field in fields]
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            raise InputError(f"Two columns are headed {repeated[0]!r}; keep one.")
    columns = [
        _rates(field, options, table.notes) if name in ids else np.zeros(len(periods))
        for field, name in zip(fields, names, strict=True)
    ]
    types = np.repeat(np.arange(len(names)), len(periods))
    return np.tile(periods, len(names)), types, names, np.ravel(columns)


def _periods(table: Table, column: int) -> Int[np.ndarray, " rows"]:
    """Each row's period. Numbers and times rise, and other names come as they first occur."""
    ids, names = table.labels(column, "period")
    try:
        ranks = [np.unique(r.values, return_inverse=True)[1] for r in read_times(names)]
    except Unreadable:
        ranks = []
    if ranks and all(np.array_equal(other, ranks[0]) for other in ranks):
        return ranks[0][ids]
    table.notes.append(f"Took the periods in the order of their first rows: {quoted(names)}.")
    return ids.astype(np.int64)


def _rates(field: Field, options: Options, notes: list[str]) -> Float[np.ndarray, " rows"]:
    own: list[str] = []
    rates = field.numbers("rate", options.decimal, own)
    if not any(note.startswith("Read the rate") for note in notes):
        notes += own
    if (rates < 0).any():
        row = (rates < 0).argmax()
        raise InputError(
            f"The rate on {field.where(row)}, column {field.name}, is {rates[row]:g}; "
            "give a number of 0 or more."
        )
    return rates


def _refuse_repeats(table: Table, keys: Int[np.ndarray, " rows"], what: str) -> None:
    _, firsts, ids = np.unique(keys, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(firsts[ids] != np.arange(len(keys)))).size:
        first, again = table.body.where(firsts[ids[repeats[0]]]), table.body.where(repeats[0])
        raise InputError(
            f"The {what} of {first} is there again on {again}; keep one, or add them up. {_FORMS}"
        )


def _places(names: list[str], ids: dict[str, int], notes: list[str]) -> Int[np.ndarray, " names"]:
    """The type that each of `names` stands for, or -1."""
    extra = [name for name in names if name not in ids]
    twins = twins_between(extra, list(ids), "type")
    if len(extra) == len(names):
        message = f"It names none of the types, which are {quoted(ids)}. {_FORMS}"
        raise InputError(" ".join([message, *twins]))
    if extra := list(filter(None, extra)):
        notes.append(f"Ignored {counted(len(extra), 'type')} not in the graph: {quoted(extra)}.")
    named = set(names)
    if absent := [label for label in ids if label not in named]:
        notes.append(f"It lacks {counted(len(absent), 'type')}, whose rate is 0: {quoted(absent)}.")
    notes += twins
    return np.array([ids.get(name, -1) for name in names])
