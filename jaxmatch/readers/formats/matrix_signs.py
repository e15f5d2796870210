"""What tells a matrix from a table of edges."""

import numpy as np

from jaxmatch.readers.draft import Ambiguous
from jaxmatch.readers.fields import flag, key
from jaxmatch.readers.formats.matrix import filled_cells, text_columns
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.numbers import is_money, is_number
from jaxmatch.readers.table import KNOWN_HEADINGS, Table, is_running_index
from jaxmatch.readers.weighing import names_a_measure

_PLAIN_MARKS = {"x", "y", "n", "yes", "no", "true", "false"}


def is_matrix(table: Table) -> bool:
    """Whether a table without known headings is a matrix, and not a list of edges."""
    labelled = bool(table.headings)
    top = table.body.take(slice(200))
    _, _, values = filled_cells(table, slice(200))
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
    if not table.headings or not _may_hold_scores(table):
        return False
    top, is_measure = table.body.take(slice(200)), names_a_measure(table.heading(1))
    if top.column(1).all() and all(map(str.isdigit, top.distinct(1))):
        doubt = f"Column {table.name(1)} may hold the bins, or the weights of one bin."
        if table.width == 3 or is_measure:
            readings = [{"layout": "matrix"}, {"layout": "edges"}]
            raise Ambiguous(doubt, "Give --layout matrix or --layout edges.", readings)
        table.notes.append(f"{doubt} For bins, give --bin-column 2.")
    return not is_measure


def note_scores(table: Table) -> None:
    """Point out that a table which was read as edges may be a matrix of scores."""
    is_plain_list = not table.headings and is_number(table.body.row(0)[0])
    if not is_plain_list and _may_hold_scores(table):
        option = "--layout matrix" + " --header" * (not table.headings)
        table.notes.append(
            f"It has one row for each type, and numbers beside it. If each column is a bin, give "
            f"{option}."
        )


def _may_hold_scores(table: Table) -> bool:
    """Whether distinct labels stand beside columns of numbers, whose headings are of one kind."""
    top, headings = table.body.take(slice(200)), table.headings[1:]
    if table.width < 3 or not KNOWN_HEADINGS.isdisjoint(map(key, headings)):
        return False
    if len(top.distinct(0)) < len(top) or len(set(map(names_a_measure, headings))) > 1:
        return False
    first = 1 - bool(table.headings)  # Without headings, the labels count as cells.
    _, columns, values = filled_cells(table, slice(200))
    return not np.isnan(values[columns >= first]).any()


def check_one_label_column(table: Table) -> None:
    """Ask about a second column of text before the values, since it may hold types or bins."""
    if table.headings and 1 in text_columns(table):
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


def starts_with_labels(grid: Grid) -> bool:
    """Whether the first row of a matrix, past its corner, has a cell that is no value."""
    return any(text and flag(text) is None and not is_number(text) for text in grid.row(0)[1:])
