"""When each bin is open, from a table of yes and no with a row for each period or for each bin."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.twins import twins_between
from jaxmatch.readers.contents import is_file, naming_source
from jaxmatch.readers.delimited import text_grid
from jaxmatch.readers.fields import Field, WantedColumn, are_yes_or_no, key, yes_or_no
from jaxmatch.readers.grid import Grid, tidy
from jaxmatch.readers.logs.times import Unreadable, read_times
from jaxmatch.readers.numbers import is_number, parse_number
from jaxmatch.readers.options import Options
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import TOTAL, Table

_FORMS = (
    "Give a row for each period under the bins' labels, or a column headed bin and one for each "
    "period."
)
_STATES = {"open": True, "on": True, "closed": False, "off": False, "": False}


def read_shifts(source: Any, labels: Sequence[str], options: Options, notes: list[str]) -> Any:
    """What `with_shifts` takes, from a file or a DataFrame. Arrays pass as such."""
    bins = list(map(tidy, labels))
    known = set(bins)
    wanted = WantedColumn(
        "bin", options.bin_column if isinstance(options.bin_column, str) else None
    )
    bin_headings = {*wanted.names, "bin", "bins"} - set(map(key, bins))

    def names_bins(row: Sequence[str]) -> bool:
        return not bin_headings.isdisjoint(map(key, row))

    def is_header(row: Sequence[str]) -> bool:
        # Cells of 0 and 1 must not pass for the labels of numbered bins.
        return names_bins(row) or (known.issubset(row) and not set(row) <= {"0", "1"})

    if not is_file(source) and not (is_frame(source) and names_bins(list(map(str, source)))):
        return source
    own: list[str] = []
    with naming_source(source, own):
        reading = Options(encoding=options.encoding)
        content = open_source(source, reading, is_header, own, known, arrays=True)
        content = text_grid(content, is_header, own) if isinstance(content, str) else content
        if not isinstance(content, Grid):
            return content
        table = Table.of(content, is_header, _has_headings(content.row(0), known), own)
        table.drop_total()
        column = _column_of_bins(table, bin_headings, known)
        is_open = _by_period(table, bins) if column is None else _by_bin(table, column, bins)
    notes += [f"Shifts: {note}" for note in own]
    return is_open


def _has_headings(first: Sequence[str], known: set[str]) -> bool:
    """Whether the first row holds headings. Bins that are called 0 and 1 leave that open."""
    if known <= {"0", "1"} and set(first) <= {"0", "1"} and known.issubset(first):
        raise InputError(
            f"Its first row, {quoted(first)}, may be the bins' labels or a period. Give it "
            "headings, with a first column that names the periods."
        )
    return known.issubset(first) or not are_yes_or_no(first)


def _column_of_bins(table: Table, headings: set[str], known: set[str]) -> int | None:
    """The column that names the bins, or None if the headings name them."""
    for column, heading in enumerate(table.headings):
        if key(heading) in headings:
            return column
    is_by_period = not table.headings or known.issubset(table.headings)
    names = [name for name in table.body.distinct(0) if not is_number(name)]
    return None if is_by_period or known.isdisjoint(names) else 0


def _by_period(table: Table, bins: list[str]) -> Bool[np.ndarray, "periods bins"]:
    """A table with a column for each bin, perhaps after one that names the periods."""
    fields, periods = table.fields, None
    if table.headings:
        if fields[0].heading not in bins:
            periods, *fields = fields
        fields = [fields[n] for n in _places([f.heading for f in fields], bins, table.notes)]
    elif table.width == len(bins):
        table.notes.append("It has no labels, so its columns go with the bins in order.")
    else:
        raise InputError(
            f"It has no headings and {counted(table.width, 'column')}, for "
            f"{counted(len(bins), 'bin')}. {_FORMS}"
        )
    is_open = _open_cells(fields, table.notes).T
    if periods is not None:
        texts, ids = periods.texts()
        table.notes.append(f"Took column {periods.name} for the periods, in the rows' order.")
        _check_periods([texts[n] for n in ids.tolist()], table.notes)
        return is_open
    has_empty_rows = (np.diff(table.body.lines) > 1).any()
    if any("" in field.texts()[0] for field in fields) or (has_empty_rows and is_open.all()):
        raise InputError(
            "It has blanks for closed bins, so a period in which all are closed would be lost as "
            "an empty row. Write 0 for closed, or name the periods in a first column."
        )
    return is_open


def _by_bin(table: Table, column: int, bins: list[str]) -> Bool[np.ndarray, "periods bins"]:
    """A table with a row for each bin, and a column for each period."""
    ids, names = table.labels(column, "bin")
    rows = _places([names[n] for n in ids.tolist()], bins, table.notes)
    fields = [f for f in table.fields if f.column != column and f.heading]
    fields = [field.take(rows) for field in fields if not TOTAL.fullmatch(field.heading)]
    if not fields:
        raise InputError(f"It has no periods. {_FORMS}")
    _check_periods([field.heading for field in fields], table.notes)
    table.notes.append("Read each row as a bin, with its periods from left to right.")
    return _open_cells(fields, table.notes)


def _places(names: list[str], bins: list[str], notes: list[str]) -> list[int]:
    """Where each of `bins` stands among `names`."""
    known, places = set(bins), {name: place for place, name in enumerate(names)}
    if repeated := [name for name, count in Counter(names).items() if name in known and count > 1]:
        raise InputError(f"It names the bin {repeated[0]!r} twice; keep one. {_FORMS}")
    extra = [name for name in places if name and name not in known]
    twins = twins_between(extra, bins, "bin")
    if lacking := [name for name in bins if name not in places]:
        message = f"It has no shifts for the bin {quoted(lacking)}; add them. {_FORMS}"
        raise InputError(" ".join([message, *twins]))
    if extra:
        notes.append(f"Ignored {counted(len(extra), 'bin')} not in the graph: {quoted(extra)}.")
    return [places[name] for name in bins]


def _check_periods(names: list[str], notes: list[str]) -> None:
    """Say how the periods share a sequence. Refuse times that are not evenly spaced."""
    try:
        readings = read_times(names)
    except Unreadable:
        readings = []
    gaps = [np.diff(reading.values) for reading in readings]
    if gaps and readings[0].cycle == "day":  # A night shift runs on past midnight.
        gaps = [gaps[0] % np.timedelta64(1, "D")]
    gaps = [gap.astype(float) for gap in gaps]
    # Months differ by a tenth.
    if gaps and not any((gap > 0).all() and np.allclose(gap, gap[:1], 0.11, 0) for gap in gaps):
        raise InputError(
            f"Its periods, {quoted(names)}, do not rise in equal steps. Give every period, in "
            "order, and repeat a longer shift for each period that it covers."
        )
    first, last = quoted(names[:1]), quoted(names[-1:])
    notes.append(
        f"Its {counted(len(names), 'period')}, {first} to {last}, share the whole sequence "
        "equally, so any in which all bins are closed must be listed too."
    )


def _open_cells(fields: Sequence[Field], notes: list[str]) -> Bool[np.ndarray, "fields rows"]:
    """Which cells say yes. A blank says no."""
    columns, blanks = [], 0
    for field in fields:
        texts, ids = field.texts()
        states = list(map(_is_open, texts))
        if None in states:
            row = (ids == states.index(None)).argmax()
            raise InputError(
                f"Column {field.name} has {quoted([texts[ids[row]]])} on {field.where(row)}; write "
                "1 for open or 0 for closed. For a fleet whose size changes, make each crew a bin."
            )
        blanks += int(np.count_nonzero(ids == texts.index(""))) if "" in texts else 0
        columns.append(np.array(states, bool)[ids])
    if blanks:
        notes.append(f"Took {counted(blanks, 'blank cell')} for closed.")
    return np.array(columns)


def _is_open(text: str) -> bool | None:
    """What a cell says, or None if it says neither yes nor no."""
    if (number := parse_number(text, ".")) in (0, 1):
        return number == 1
    return _STATES.get(text.casefold(), yes_or_no(text))
