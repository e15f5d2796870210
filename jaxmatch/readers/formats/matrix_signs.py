"""What tells a matrix from a table of edges."""

import re

import numpy as np

from jaxmatch.readers.draft import NO_COLUMN, Ambiguous
from jaxmatch.readers.fields import flag, key, words
from jaxmatch.readers.formats.matrix import cell_value, filled_cells, text_columns
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.numbers import INFINITE, is_money, is_number
from jaxmatch.readers.table import KNOWN_HEADINGS, Table, is_running_index
from jaxmatch.readers.weighing import names_a_measure

_PLAIN_MARKS = {"x", "y", "n", "yes", "no", "true", "false"}
_NAMES = re.compile(r"\b(id|name|no|nr|number|row|code|unnamed)\b")


def is_matrix(table: Table) -> bool:
    """Whether a table without known headings is a matrix, and not a list of edges."""
    labelled = bool(table.headings)
    top = table.body.take(slice(200))
    _, _, values = filled_cells(table, slice(200))
    size = len(top) * (table.width - labelled)
    binary = bool(np.isin(values, (0, 1)).all())
    if not labelled:
        return binary and table.width > 2 and (table.width > 3 or top.distinct(2) != ["1"])
    distinct, texts = len(top.distinct(0)) == len(top), np.isnan(values).sum()
    named = not KNOWN_HEADINGS.isdisjoint(map(key, table.headings[1:]))
    measures = list(map(names_a_measure, table.headings[1:]))
    if named or not distinct or table.width == 2 or (any(measures) and not all(measures)):
        # The shape is that of an edge table, whose bins may be called $5, T or ja.
        _, columns, codes = top.filled()
        texts += sum(_may_be_label(top.texts[code]) for code in codes[columns > 0].tolist())
    if not size or texts > size // (3 if distinct and not named else 10):
        return False
    if not table.headings[0]:
        # pandas writes an edge table of numbers with a blank first heading too.
        is_plain = (table.width > 4 and not texts) or any(map(INFINITE.fullmatch, top.texts[:999]))
        return binary or is_plain or not is_running_index(top, 0)
    sparse = table.width > 3 and np.count_nonzero(values) <= 0.75 * size
    return (sparse or (binary and table.width > 2)) and distinct and not named


def has_only_values(table: Table) -> bool:
    """Whether a table under headings is all ticks, or has fractions where types would stand."""
    top = table.body.take(slice(200))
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
    top = table.body.take(slice(200))
    first = np.array([cell_value(top.texts[code] or "0") for code in top.column(0).tolist()])
    first, rest = first[~np.isnan(first)], np.nan_to_num(filled_cells(table, slice(200))[2])
    is_whole = _are_whole(first)
    least = 1 if is_whole or first.all() else 0.6  # Among fractions and zeros, a word is damage.
    if not _may_start_with_bin(table) or len(first) < least * len(top):
        return False
    most = 2 * float(rest.max(initial=0))
    if first.max() > (1 if np.isin(rest, (0, 1)).all() else most if is_whole else np.inf):
        return False  # It is unlike the other columns.
    if not is_whole or len(top.distinct(0)) < len(top):
        return True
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
