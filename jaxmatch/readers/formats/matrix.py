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
from jaxmatch.readers.numbers import is_money, is_number, parse_number
from jaxmatch.readers.table import KNOWN_HEADINGS, TOTAL, Table, is_running_index
from jaxmatch.readers.weighing import COUNT_THEM, names_a_measure

_PLAIN_MARKS = {"x", "y", "n", "yes", "no", "true", "false"}


def is_matrix(table: Table) -> bool:
    """Whether a table without known headings is a matrix, and not a list of edges."""
    labelled = bool(table.headings)
    top = table.body.take(slice(200))
    _, _, values = _cells(table, slice(200))
    size = len(top) * (table.width - labelled)
    binary = bool(np.isin(values, (0, 1)).all())
    if not labelled:
        return binary and table.width > 2 and (table.width > 3 or top.distinct(2) != ["1"])
    distinct, words = len(top.distinct(0)) == len(top), np.isnan(values).sum()
    named = not KNOWN_HEADINGS.isdisjoint(map(key, table.headings[1:]))
    measures = list(map(names_a_measure, table.headings[1:]))
    if named or not distinct or table.width == 2 or (any(measures) and not all(measures)):
        # The shape is that of an edge table, whose bins may be called $5, T or ja.
        _, columns, codes = top.filled()
        words += sum(_may_be_label(top.texts[code]) for code in codes[columns > 0].tolist())
    if not size or words > size // (3 if distinct and not named else 10):
        return False
    if not table.headings[0]:
        # pandas writes an edge table of numbers with a blank first heading too.
        return binary or (table.width > 4 and not words) or not is_running_index(top, 0)
    sparse = table.width > 3 and np.count_nonzero(values) <= 0.75 * size
    return (sparse or (binary and table.width > 2)) and distinct and not named


def _may_be_label(text: str) -> bool:
    """Whether a cell is a value only by its currency, or as a rarer word for yes or no."""
    is_rare = text.isalpha() and text.casefold() not in _PLAIN_MARKS and flag(text) is not None
    return is_rare or is_money(text)


def is_weight_matrix(table: Table) -> bool:
    """Whether a table that is to hold weights has one in each cell, beside a column of types."""
    top, headings = table.body.take(slice(200)), table.headings[1:]
    if len(headings) < 2 or not KNOWN_HEADINGS.isdisjoint(map(key, headings)):
        return False
    _, columns, values = _cells(table, slice(200))
    if len(top.distinct(0)) < len(top) or np.isnan(values).any():
        return False
    if len(set(map(names_a_measure, headings))) > 1:
        return False
    seconds = values[columns == 0]
    may_be_bins = len(seconds) == len(top) and all(map(str.isdigit, top.distinct(1)))
    if may_be_bins and (len(headings) == 2 or names_a_measure(headings[0])):
        raise Ambiguous(
            f"Column {table.name(1)} may hold the bins, or the weights of one bin.",
            "Give --layout matrix or --layout edges.",
            [{"layout": "matrix"}, {"layout": "edges"}],
        )
    return not any(map(names_a_measure, headings))


def check_one_label_column(table: Table) -> None:
    """Ask about a second column of text before the values, since it may hold types or bins."""
    if table.headings and 1 in _text_columns(table):
        second = table.heading(1) or 2
        raise Ambiguous(
            f"It looks like a matrix, but column {table.name(1)} holds text.",
            "Give --layout matrix, or --type-column and --bin-column.",
            [
                {"layout": "matrix"},
                {"layout": "matrix", "type_column": second},
                {"type_column": table.heading(0) or 1, "bin_column": second},
            ],
        )


def without_remarks(table: Table, type_column: Column) -> Table:
    """The matrix with its types first, and without other columns of text, such as an address."""
    if not table.headings:
        return table
    first = 0 if type_column is None else table.find(Wanted("type", type_column)) or 0
    left_out = {0, first, *_text_columns(table)}
    kept = [first, *(column for column in range(table.width) if column not in left_out)]
    if len(kept) == 1 or left_out == {0}:
        return table
    table.ignore_all_but(set(kept))
    headings = [table.headings[column] for column in kept]
    return Table(table.body.take_columns(kept), headings, len(kept), table.notes)


def _text_columns(table: Table) -> set[int]:
    """The columns without any value, if they are few. A letter or two may be a tick."""
    _, columns, values = _cells(table, slice(None))
    wordy = np.setdiff1d(columns[np.isnan(values)], columns[~np.isnan(values)]) + 1
    if 2 * len(wordy) > table.width - 1:
        return set()
    texts = {column: table.body.distinct(column) for column in wordy.tolist()}
    return {column for column, own in texts.items() if max(map(len, own)) > 2}


def starts_with_labels(grid: Grid) -> bool:
    """Whether the first row of a matrix, past its corner, has a cell that is no value."""
    return any(text and flag(text) is None and not is_number(text) for text in grid.row(0)[1:])


def read_matrix(table: Table) -> Edges:
    """Read a matrix. Every cell but a zero or a blank is an edge."""
    if table.headings and len(table.body) > 1 and TOTAL.fullmatch(table.body.row(-1)[0]):
        table.notes.append(f"Skipped the totals on {table.body.place(-1)}.")
        table.body = table.body.take(slice(-1))
    body, labelled = table.body, bool(table.headings)
    rows, columns, values = _cells(table, slice(None))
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
            f"{table.name(columns[cell] + labelled)}; write 0 for no edge and 1 for an edge.",
            readings=[] if labelled else [{"header": True}],
        )
    table.notes.append("Read as a matrix, with types as rows and bins as columns.")
    rows, columns, values = (array[values != 0] for array in (rows, columns, values))
    cells = _as_column(body, rows, columns + labelled, table)
    field = Field("weight", cells, unused_note=values_note(values))
    return Edges(rows, columns, type_labels, bin_labels, [field])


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


def _cells(table: Table, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
