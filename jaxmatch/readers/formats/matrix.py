"""Matrices with a row for each type and a column for each bin."""

import dataclasses
import math
from collections import Counter

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.draft import Ambiguous, Column
from jaxmatch.readers.edges import Edges
from jaxmatch.readers.fields import Field, Wanted, flag, key
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.numbers import parse_number
from jaxmatch.readers.table import TOTAL, Table
from jaxmatch.readers.weighing import COUNT_THEM


def read_matrix(table: Table) -> Edges:
    """Read a matrix. Every cell but a zero or a blank is an edge."""
    if table.headings and len(table.body) > 1 and TOTAL.fullmatch(table.body.row(-1)[0]):
        table.notes.append(f"Skipped the totals on {table.body.place(-1)}.")
        table.body = table.body.take(slice(-1))
    body, labelled = table.body, bool(table.headings)
    rows, columns, values = filled_cells(table, slice(None))
    if labelled:
        type_labels, bin_labels = _labels(table, int(columns.max(initial=0)) + 1)
    else:
        table.notes.append("It has no labels, so its rows and columns are numbered from 0.")
        type_labels, bin_labels = (list(map(str, range(n))) for n in (len(body), table.width))
    if body.separator and (short := body.widths < len(bin_labels) + labelled).any():
        place = body.place(short.argmax())
        if not labelled or (values != 1).any():
            raise InputError(f"The matrix's row on {place} is short; complete it.")
        table.notes.append(f"Took short rows, as on {place}, to end in blanks.")
    inside = columns < len(bin_labels)
    rows, columns, values = rows[inside], columns[inside], values[inside]
    if np.isnan(values).any():
        cell = np.isnan(values).argmax()
        text = body.row(rows[cell])[columns[cell] + labelled]
        raise Ambiguous(
            f"The matrix has {quoted([text])} on {body.place(rows[cell])}, column "
            f"{table.name(columns[cell] + labelled)}; write 0 for no edge and 1 for an edge, "
            "or delete a column that is no bin.",
            readings=[] if labelled else [{"header": True}],
        )
    table.notes.append("Read as a matrix, with types as rows and bins as columns.")
    rows, columns, values = (array[values != 0] for array in (rows, columns, values))
    cells = _as_column(body, rows, columns + labelled, table)
    field = Field("weight", cells, unused_note=values_note(values))
    return Edges(rows, columns, type_labels, bin_labels, [field])


def without_remarks(table: Table, type_column: Column) -> Table:
    """The matrix with its types first, and without other columns of text, such as an address."""
    if not table.headings:
        return table
    first = 0 if type_column is None else table.find(Wanted("type", type_column)) or 0
    left_out = {0, first, *text_columns(table)}
    kept = [first, *(column for column in range(table.width) if column not in left_out)]
    if len(kept) == 1 or left_out == {0}:
        return table
    table.ignore_all_but(set(kept))
    headings = [table.headings[column] for column in kept]
    return Table(table.body.take_columns(kept), headings, len(kept), table.notes)


def text_columns(table: Table) -> set[int]:
    """The columns without any value, if they are few. A letter or two may be a tick."""
    _, columns, values = filled_cells(table, slice(None))
    valued = np.unique(columns[~np.isnan(values)])
    wordy = np.setdiff1d(columns[np.isnan(values)], valued) + 1
    if len(wordy) > len(valued):
        return set()
    texts = {column: table.body.distinct(column) for column in wordy.tolist()}
    return {column for column, own in texts.items() if max(map(len, own)) > 2}


def values_note(values: np.ndarray) -> str:
    """The note on a matrix whose non-zero `values` go unused, which is blank for ones."""
    note = f"Ignored the values as weights: every cell but a zero is an edge. {COUNT_THEM}"
    return note if (values != 1).any() else ""


def _as_column(body: Grid, rows: np.ndarray, columns: np.ndarray, table: Table) -> Grid:
    """The cells at `rows` and `columns`, one below the other, with their texts as they stand."""
    return dataclasses.replace(
        body,
        starts=body.starts[rows] + columns,
        widths=np.ones(len(rows), np.int32),
        lines=np.arange(len(rows)),
        locate=lambda cell: f"{body.place(rows[cell])}, column {table.name(columns[cell])}",
    )


def filled_cells(table: Table, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, column and value of the filled cells, other than labels. Text is NaN."""
    rows, columns, codes = table.body.take(part).filled()
    columns = columns - bool(table.headings)
    rows, columns, codes = (array[columns >= 0] for array in (rows, columns, codes))
    values = np.zeros(len(table.body.texts))
    for code in np.flatnonzero(np.bincount(codes)):
        text = table.body.texts[code]
        says = flag(text) if table.headings else None
        value = parse_number(text, ".") if says is None else float(says)
        values[code] = parse_number(text, ",") if math.isnan(value) else value
    return rows, columns, values[codes]


def _labels(table: Table, used: int) -> tuple[list[str], list[str]]:
    ids, type_labels = table.labels(0, "type")
    if len(type_labels) < len(ids):
        row = (ids != np.arange(len(ids))).argmax()
        raise InputError(
            f"The matrix repeats {type_labels[ids[row]]!r} on {table.body.place(row)}; rename it. "
            "For a table of edges, give --type-column and --bin-column."
        )
    bin_labels = table.headings[1:]
    while len(bin_labels) > used and not bin_labels[-1]:
        bin_labels.pop()
    if len(bin_labels) > 1 and TOTAL.fullmatch(bin_labels[-1]):
        table.notes.append(f"Ignored column {bin_labels.pop()!r}.")
    if "" in bin_labels:
        raise InputError(
            f"Column {bin_labels.index('') + 2} of the matrix has no heading; add one."
        )
    if repeated := [label for label, count in Counter(bin_labels).items() if count > 1]:
        raise InputError(f"The matrix has two columns headed {repeated[0]!r}; rename one.")
    if amounts := [t for t in (*bin_labels, *type_labels) if key(t) in ("rate", "capacity")]:
        raise InputError(
            f"The matrix has {amounts[0]!r} among its labels. Move those numbers to a file of "
            "their own, for --rates or --capacities."
        )
    return type_labels, bin_labels
