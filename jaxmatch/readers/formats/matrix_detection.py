"""Heuristics that tell a matrix from a table of edges, when no option or heading says which.

They look at the first `SAMPLE_ROWS` rows. A matrix has a distinct name on each row and values in
the other cells, often ticks or zeros. A table of edges has two columns of labels, which repeat.
"""

import re

import numpy as np

from jaxmatch.readers.fields import key, words, yes_or_no
from jaxmatch.readers.formats.matrix import cell_value, filled_cells, text_columns
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.numbers import INFINITE, is_money, is_number
from jaxmatch.readers.options import NO_COLUMN, Ambiguous
from jaxmatch.readers.table import KNOWN_HEADINGS, Table, is_running_index
from jaxmatch.readers.weights import names_a_measure

SAMPLE_ROWS = 200
_PLAIN_MARKS = {"x", "y", "n", "yes", "no", "true", "false"}
_NAMES = re.compile(r"\b(id|name|no|nr|number|row|code|unnamed)\b")


def is_matrix(table: Table) -> bool:
    """Whether a table without known headings is a matrix, and not a list of edges."""
    labelled = bool(table.headings)
    top = table.body.take(slice(SAMPLE_ROWS))
    _, _, values = filled_cells(table, slice(SAMPLE_ROWS))
    size = len(top) * (table.width - labelled)
    is_binary = bool(np.isin(values, (0, 1)).all())
    if not labelled:
        # Three columns whose last is all ones may be edges with their weights.
        return is_binary and table.width > 2 and (table.width > 3 or top.distinct(2) != ["1"])
    has_distinct_names = len(top.distinct(0)) == len(top)
    has_known_heading = not KNOWN_HEADINGS.isdisjoint(map(key, table.headings[1:]))
    is_matrix_shaped = has_distinct_names and not has_known_heading
    measures = list(map(names_a_measure, table.headings[1:]))
    text_cells = np.isnan(values).sum()
    if not is_matrix_shaped or table.width == 2 or (any(measures) and not all(measures)):
        # The shape is that of an edge table, whose bins may be called $5, T or ja.
        _, columns, codes = top.filled()
        text_cells += sum(_may_be_label(top.texts[code]) for code in codes[columns > 0].tolist())
    if not size or text_cells > size // (3 if is_matrix_shaped else 10):
        return False
    if not table.headings[0]:
        # A blank corner suggests a matrix, but pandas also writes one above its row numbers.
        is_wide = table.width > 4 and not text_cells
        has_infinity = any(map(INFINITE.fullmatch, top.texts[:999]))
        return is_binary or is_wide or has_infinity or not is_running_index(top, 0)
    is_sparse = table.width > 3 and int(np.count_nonzero(values)) <= 0.75 * size
    return is_matrix_shaped and (is_sparse or (is_binary and table.width > 2))


def has_only_values(table: Table) -> bool:
    """Whether a table under headings is all ticks, or has fractions where types would stand."""
    top = table.body.take(slice(SAMPLE_ROWS))
    if not _may_start_with_bin(table):
        return False
    columns = [np.array([*map(cell_value, top.distinct(c))]) for c in range(min(table.width, 50))]
    if np.isnan(values := np.concatenate(columns)).any():
        return False
    if np.isin(values, (0, 1)).all():
        return len(top) > 4 or table.width > 3 or top.distinct(2) not in ([], ["1"])
    could_be_ids = [top.column(n).all() and _are_whole(own) for n, own in enumerate(columns)]
    return bool(not _are_whole(columns[0]) and sum(could_be_ids) < 2)


def lacks_names(table: Table) -> bool:
    """Whether the first column of a matrix holds a bin's values, and not the names of the rows."""
    top = table.body.take(slice(SAMPLE_ROWS))
    first = np.array([cell_value(top.texts[code] or "0") for code in top.column(0).tolist()])
    first, rest = first[~np.isnan(first)], np.nan_to_num(filled_cells(table, slice(SAMPLE_ROWS))[2])
    is_whole = _are_whole(first)
    least = 1 if is_whole or first.all() else 0.6  # Among fractions and zeros, a word is damage.
    if not _may_start_with_bin(table) or len(first) < least * len(top):
        return False
    if np.isin(rest, (0, 1)).all():
        largest_value = 1.0
    else:
        largest_value = 2 * float(rest.max(initial=0)) if is_whole else np.inf
    if first.max() > largest_value:
        return False  # It is unlike the other columns.
    if not is_whole or len(top.distinct(0)) < len(top):
        return True  # Names are neither fractions nor repeated.
    # Distinct whole numbers are names if they rise, are consecutive, or lack the others' zeros.
    is_plain = (np.diff(first) > 0).all() or not all(map(is_number, top.distinct(0)))
    is_count = np.ptp(first) == len(top) - 1 and max(len(top), rest.max(initial=0)) > 3
    is_fuller = first.all() and np.count_nonzero(rest) < len(top) * (table.width - 1)
    doubt = f"Column {table.name(0)} may name the rows, or be a bin."
    if not (is_plain or is_count or is_fuller):
        ways = [{"layout": "matrix", "type_column": column} for column in (1, NO_COLUMN)]
        raise Ambiguous(doubt, "Say which with --type-column.", ways)
    if len(top) < 6:  # A few values can look like that by chance.
        table.notes.append(f"{doubt} For a bin, give --type-column {NO_COLUMN}.")
    return False


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.isfinite(values) & (values == np.floor(values))).all())


def _may_start_with_bin(table: Table) -> bool:
    """Whether the first heading is of one kind with the others, and none has a known meaning."""
    first, kinds = table.heading(0), set(map(names_a_measure, table.headings))
    is_known = _NAMES.search(words(first)) or KNOWN_HEADINGS & set(map(key, table.headings))
    return bool(first) and not is_known and len(kinds) == 1


def _may_be_label(text: str) -> bool:
    """Whether a cell is a value only by its currency, or as a rarer word for yes or no."""
    is_rare = text.isalpha() and text.casefold() not in _PLAIN_MARKS and yes_or_no(text) is not None
    return is_rare or is_money(text)


def is_weight_matrix(table: Table) -> bool:
    """Whether a table that is to hold weights has one in each cell, beside a column of types."""
    if not table.headings or not _may_hold_scores(table):
        return False
    top, is_measure = table.body.take(slice(SAMPLE_ROWS)), names_a_measure(table.heading(1))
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
        option = "--layout matrix" if table.headings else "--layout matrix --header"
        table.notes.append(
            f"It has one row for each type, and numbers beside it. If each column is a bin, give "
            f"{option}."
        )


def _may_hold_scores(table: Table) -> bool:
    """Whether distinct labels stand beside columns of numbers, whose headings are of one kind."""
    top, headings = table.body.take(slice(SAMPLE_ROWS)), table.headings[1:]
    if table.width < 3 or not KNOWN_HEADINGS.isdisjoint(map(key, headings)):
        return False
    if len(top.distinct(0)) < len(top) or len(set(map(names_a_measure, headings))) > 1:
        return False
    first = 0 if table.headings else 1  # Without headings, the labels count as cells.
    _, columns, values = filled_cells(table, slice(SAMPLE_ROWS))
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
    return any(text and yes_or_no(text) is None and not is_number(text) for text in grid.row(0)[1:])
