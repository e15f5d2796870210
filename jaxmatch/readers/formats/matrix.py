"""Matrices with a row for each type and a column for each bin."""

import dataclasses
import math
import re

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.edges import Edges
from jaxmatch.readers.fields import IGNORED_VALUES, Field, key, yes_or_no
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.numbers import INFINITE, parse_number
from jaxmatch.readers.options import NO_COLUMN, Ambiguous, as_flags
from jaxmatch.readers.table import TOTAL, Table

_ABSENT = re.compile(INFINITE.pattern + "|nan", re.IGNORECASE)


def read_matrix(table: Table, rates: Field | None = None) -> Edges:
    """Read a matrix. Every cell but a zero or a blank is an edge. `rates` has one a row."""
    if table.headings and len(table.body) > 1 and TOTAL.fullmatch(table.body.row(-1)[0]):
        table.notes.append(f"Skipped the totals on {table.body.where(-1)}.")
        table.body = table.body.take(slice(-1))
    body, labelled = table.body, bool(table.headings)
    rows, columns, values = filled_cells(table, slice(None))
    if labelled:
        used = int(columns.max(initial=0)) + 1
        type_labels, bin_labels = _labels(table, used, int(np.count_nonzero(values)))
    else:
        table.notes.append("It has no labels, so its rows and columns are numbered from 0.")
        type_labels, bin_labels = (list(map(str, range(n))) for n in (len(body), table.width))
    if body.separator and (short := body.widths < len(bin_labels) + labelled).any():
        place = body.where(short.argmax())
        if not labelled or (values != 1).any():
            raise InputError(f"The matrix's row on {place} is short; complete it.")
        table.notes.append(f"Took short rows, as on {place}, to end in blanks.")
    inside = columns < len(bin_labels)
    rows, columns, values = rows[inside], columns[inside], values[inside]
    if np.isnan(values).any():
        cell = np.isnan(values).argmax()
        text = body.row(rows[cell])[columns[cell] + labelled]
        raise Ambiguous(
            f"The matrix has {quoted([text])} on {body.where(rows[cell])}, column "
            f"{table.name(columns[cell] + labelled)}; write 0 for no edge and 1 for an edge, "
            "or delete a column that is no bin.",
            readings=[] if labelled else [{"header": True}],
        )
    table.notes.append("Read as a matrix, with types as rows and bins as columns.")
    if absent := sorted(filter(_ABSENT.fullmatch, body.texts)):
        table.notes.append(f"Took cells that say {quoted(absent)} for no edge.")
    if labelled:
        _note_amounts(table, rows, columns, values)
    rows, columns, values = (array[values != 0] for array in (rows, columns, values))
    cells = _as_column(body, rows, columns + labelled, table)
    field = Field("weight", cells, unused_note=IGNORED_VALUES if (values != 1).any() else "")
    of_nodes = {"type": [rates.take(slice(len(body)))], "bin": []} if rates else None
    return Edges(rows, columns, type_labels, bin_labels, [field], of_nodes)


def with_row_numbers(table: Table) -> Table:
    """The matrix with a first column that numbers its rows. It replaces a column of text."""
    is_text = [math.isnan(cell_value(text)) for text in table.body.distinct(0)]
    start = int(2 * sum(is_text) > len(is_text))
    table.ignore_all_but(range(start, table.width))
    table = table.take_columns([0, *range(start, table.width)])
    body, texts = table.body, [*table.body.texts, *map(str, range(len(table.body)))]
    body.cells[body.starts] = len(body.texts) + np.arange(len(body))
    table.notes.append("Numbered its rows from 0. If a column names them, give --type-column.")
    return dataclasses.replace(table, body=dataclasses.replace(body, texts=texts))


def without_text_columns(table: Table) -> Table:
    """The matrix without its further columns of text, such as an address."""
    if not (text_only := text_columns(table)):
        return table
    kept = [column for column in range(table.width) if column not in text_only]
    table.ignore_all_but(set(kept))
    return table.take_columns(kept)


def text_columns(table: Table) -> set[int]:
    """The columns that hold only text, unless they outnumber those with values.

    A column whose texts have one or two letters is not among them, since those may be ticks.
    """
    _, columns, values = filled_cells(table, slice(None))
    valued = np.unique(columns[~np.isnan(values)])
    wordy = np.setdiff1d(columns[np.isnan(values)], valued) + 1
    if len(wordy) > len(valued):
        return set()
    texts = {column: table.body.distinct(column) for column in wordy.tolist()}
    return {column for column, own in texts.items() if max(map(len, own)) > 2}


def _note_amounts(table: Table, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Point out a column or a row of amounts in a matrix that otherwise holds ticks."""
    odd = (values != 0) & (values != 1)
    odd_columns, odd_rows = np.unique(columns[odd]) + 1, np.unique(rows[odd])
    if len(odd_rows) == 1 and len(odd_columns) > 1 and len(table.body) > 2:
        table.notes.append(
            f"The row on {table.body.where(odd_rows[0])} is unlike the ticks around it, but was "
            "taken for a type. If it holds capacities, move them to a file for --capacities."
        )
    elif len(odd_columns) <= min(2, table.width / 2 - 1):
        for column in odd_columns.tolist():
            note = f"Column {table.name(column)} is unlike the ticks, but was taken for a bin."
            if table.body.column(column).all() and values.min() >= 0:
                note += (
                    f" If it holds rates, give {as_flags({'rate_column': table.heading(column)})}."
                )
            table.notes.append(note)


def _as_column(body: Grid, rows: np.ndarray, columns: np.ndarray, table: Table) -> Grid:
    """The cells at `rows` and `columns`, one below the other, with their texts as they stand."""
    return dataclasses.replace(
        body,
        starts=body.starts[rows] + columns,
        widths=np.ones(len(rows), np.int32),
        lines=np.arange(len(rows)),
        locate=lambda cell: f"{body.where(rows[cell])}, column {table.name(columns[cell])}",
    )


def filled_cells(table: Table, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, column and value of the filled cells, other than labels. Text is NaN."""
    rows, columns, codes = table.body.take(part).filled()
    columns = columns - bool(table.headings)
    rows, columns, codes = (array[columns >= 0] for array in (rows, columns, codes))
    values = np.zeros(len(table.body.texts))
    for code in np.flatnonzero(np.bincount(codes)):
        values[code] = cell_value(table.body.texts[code], bool(table.headings))
    return rows, columns, values[codes]


def cell_value(text: str, has_headings: bool = True) -> float:
    """The number in a cell, or NaN. Only under headings can a word such as "x" be a tick."""
    if has_headings and (says := yes_or_no(text)) is not None:
        return float(says)
    if _ABSENT.fullmatch(text):
        return 0.0
    return parse_number(text, ",") if math.isnan(value := parse_number(text, ".")) else value


def _labels(table: Table, used: int, filled: int) -> tuple[list[str], list[str]]:
    """The labels of the rows and columns. `used` columns have cells, `filled` of them not zero."""
    ids, type_labels = table.labels(0, "type")
    if len(type_labels) < len(ids):
        row = (ids != np.arange(len(ids))).argmax()
        raise Ambiguous(
            f"The matrix repeats {type_labels[ids[row]]!r} on {table.body.where(row)}.",
            f"Rename it, or number the rows with --type-column {NO_COLUMN}. For a table of edges, "
            "give --type-column and --bin-column.",
            # With no empty cell, it is more likely a table of edges.
            [{"type_column": NO_COLUMN}] if filled < len(ids) * (table.width - 1) else [],
        )
    bin_labels = table.headings[1:]
    while len(bin_labels) > used and not bin_labels[-1]:
        bin_labels.pop()
    if len(bin_labels) > 1 and TOTAL.fullmatch(bin_labels[-1]):
        table.notes.append(f"Ignored column {bin_labels.pop()!r}.")
    if "" in bin_labels:
        raise InputError(f"Column {bin_labels.index('') + 2} has no heading; add one.")
    if amounts := [t for t in (*bin_labels, *type_labels) if key(t) in ("rate", "capacity")]:
        raise InputError(
            f"The matrix has {amounts[0]!r} among its labels. Move those numbers to a file of "
            "their own, for --rates or --capacities."
        )
    return type_labels, bin_labels
