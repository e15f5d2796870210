"""The table of a log, and its column of types."""

import re
from collections.abc import Sequence
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers import delimited
from jaxmatch.readers.grid import BLANK, HEADER_SEARCH, Grid, tidy
from jaxmatch.readers.logs.options import LogOptions
from jaxmatch.readers.options import Options
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import Table, WantedColumn, header_test

_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


def log_table(
    source: Any, known: set[str], options: LogOptions, notes: list[str]
) -> tuple[Table, int]:
    """The rows of a log and the column of their types. `known` holds the graph's types."""
    wanted = WantedColumn("type", options.column)
    content = open_source(source, Options(encoding=options.encoding), header_test(wanted), notes)
    grid = _text_grid(content, wanted, known, notes) if isinstance(content, str) else content
    check_size("It", arrivals=len(grid) - 1)
    table = _table(grid, wanted, known, notes)
    column = _type_column(table, wanted, known)
    if table.width > 1:
        table.drop_total()
    # The empty lines of a text are no rows, but those of a DataFrame are.
    rows = len(source) if is_frame(source) else int(grid.lines[-1])
    _drop_blanks(table, column, max(rows + 1 - len(grid), 0) if grid.headed else 0)
    return table, column


def _drop_blanks(table: Table, column: int, empty: int) -> None:
    blank = table.body.column(column) == BLANK
    if blank.all():
        raise InputError(f"Column {table.name(column)} is empty; give --log-column.")
    if count := int(blank.sum()) + empty:
        where = "" if empty else f", from {table.body.where(blank.argmax())} on"
        table.notes.append(
            f"Left out {counted(count, 'row')} with no type, of {len(blank) + empty:,}{where}."
        )
        table.body = table.body.take(~blank)


def _text_grid(text: str, wanted: WantedColumn, known: set[str], notes: list[str]) -> Grid:
    """Cut the lines into cells only if they are not labels as they stand."""
    is_header = header_test(wanted)
    top = [_unquoted(line) for line in text.lstrip()[: 2**16].split("\n")[:HEADER_SEARCH]]
    top = [tidy(line) for line in top if line.strip()]
    separator = delimited.header_separator(text, is_header)
    if known and 2 * sum(line in known for line in top) >= len(top):
        is_table = False
    elif separator and (separator == delimited.consistent_separator(text) or separator in top[-1]):
        is_table = separator != " " or len({len(line.split()) for line in top}) == 1
    else:
        is_table = bool(delimited.consistent_separator(text)) or str(wanted.given).isdigit()
    if is_table and not is_header(top[:1]):
        return delimited.text_grid(text, is_header, notes)
    rows = ((number, [_unquoted(line)]) for number, line in delimited.numbered_lines(text))
    return Grid.of(rows, "\0", notes)


def _unquoted(line: str) -> str:
    match = _QUOTED.fullmatch(line) if '"' in line else None
    return match[1].replace('""', '"') if match else line


def _table(grid: Grid, wanted: WantedColumn, known: set[str], notes: list[str]) -> Table:
    names_types = header_test(wanted)
    first = grid.row(0)
    if grid.widths.max() == 1:
        # Further down, "type" or "query" is a label like any other.
        header = grid.headed or (first[0] not in known and names_types(first))
        if header and not grid.headed:
            notes.append(f"Took {first[0]!r} on {grid.where(0)} for a heading.")
        return Table.of(grid, lambda row: False, header, notes)

    def is_header(row: Sequence[str]) -> bool:
        return names_types(row) and known.isdisjoint(row)

    named = any(is_header(grid.row(row)) for row in range(min(len(grid), HEADER_SEARCH)))
    # A first row of data holds a known label, or a time or an id.
    is_data = not (grid.headed or named) and any(
        text in known or text[:1].isdigit() for text in first
    )
    table = Table.of(grid, is_header, not is_data, notes)
    if table.headings and not grid.headed and not is_header(table.headings):
        notes.append(f"Took {quoted(table.headings)} for headings.")
    return table


def _type_column(table: Table, wanted: WantedColumn, known: set[str]) -> int:
    if table.width == 1 and wanted.given is None:
        return 0
    if (column := table.find(wanted)) is not None:
        return column
    columns = range(min(table.width, 100))
    fitting = [c for c in columns if not known.isdisjoint(table.body.distinct(c))]
    if len(fitting) != 1:
        raise InputError(
            f"No column is headed 'type' above {table.body.where(0)}; give --log-column. "
            f"{table.choices()}. If a line is one label, put the heading type above it."
        )
    table.guessed(fitting[0], "type")
    return fitting[0]
