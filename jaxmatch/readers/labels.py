"""Cells that are not one plain label: blanks, errors, lists and further separators."""

import csv
import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import SEPARATORS
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import key
from jaxmatch.readers.grid import BLANK, tidy
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import Ambiguous, as_flags
from jaxmatch.readers.table import Table

ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#NV"}
_LIST_MARKS = ";|\n,"
_SAMPLE = 1000


def drop_blanks(table: Table, columns: dict[str, int], request: Request) -> None:
    """Refuse, or leave out on request, the rows that lack the label of a side in `columns`."""
    body, skip = table.body, request.options.skip_blanks
    errors = [body.texts.index(text) for text in ERRORS.intersection(body.texts)]
    lacking = np.zeros(len(body), bool)
    for side, column in columns.items():
        codes = body.column(column)
        blank, failed = codes == BLANK, np.isin(codes, errors)
        if blank.all():
            raise InputError(
                f"There is no {side} on {body.where(0)} or below; give --{side}-column."
            )
        if not skip and blank.any():
            is_workbook = body.separator is None
            workbook = " (a cell with an error counts as blank)" if is_workbook else ""
            lists = [{"layout": "lists"}] if side == "bin" and not table.headings else []
            raise Ambiguous(
                f"There is no {side} on {body.where(blank.argmax())}{workbook}. Fill it in, or "
                f"leave out such rows with --skip-blanks ({blank.sum():,} of {len(body):,}).",
                readings=[{"skip_blanks": True}, *lists],
            )
        if not skip and failed.any():
            request.notes.append(
                f"Took {body.texts[codes[failed.argmax()]]!r} on {body.where(failed.argmax())} for "
                f"a {side}. If it is a spreadsheet's error, --skip-blanks leaves out such rows."
            )
        lacking |= blank | failed
    if skip and lacking.any():
        if lacking.all():
            raise InputError(f"Every row lacks a {' or a '.join(columns)}; check the columns.")
        request.notes.append(
            f"Left out {counted(lacking.sum(), 'row')} without a {' or a '.join(columns)}, "
            f"from {body.where(lacking.argmax())} on."
        )
        table.body = body.take(~lacking)


def check_one_separator(table: Table, request: Request) -> None:
    """Ask about a column whose cells all look like further columns, as in `worker;task,weight`."""
    own = table.body.separator
    if own == " " and request.options.separator is None and "::" in " ".join(table.body.row(0)):
        request.notes.append("Took spaces for the separator; if '::' is, give --separator ::")
    if own is None or own not in SEPARATORS or request.options.separator is not None:
        return
    named = {key(str(c)) for c in (request.options.type_column, request.options.bin_column)}
    for field in table.fields[:20]:
        texts = field.sample()
        for mark in SEPARATORS.replace(own, ""):
            counts = {text.count(mark) for text in texts}
            if len(counts) != 1 or counts == {0}:  # Every cell must hold it, and equally often.
                continue
            if table.headings:
                is_columns = field.heading.count(mark) == texts[0].count(mark)
                is_name = f"{mark} " in field.heading or key(field.heading) in named
                is_columns &= not is_name or _ends_in_numbers(texts, mark)
                is_columns &= not all(map(is_number, texts))
            else:
                is_columns = field.column < 2 and _ends_in_numbers(texts, mark)
            if is_columns and (table.width == 2 or not table.headings):
                raise Ambiguous(
                    f"Both {own!r} and {mark!r} may part its cells, as on {table.body.where(0)}.",
                    f"Give {as_flags({'separator': own + mark})} for both, or only one of them.",
                    [{"separator": own + mark}, {"separator": own}],
                )


def with_lists(edges: Edges, request: Request) -> Edges:
    """Split the cells that list several labels, if the options say so. Otherwise note any such."""
    for side, other in (("bin", "type"), ("type", "bin")):
        if (mark := getattr(request.options, f"split_{side}s")) is not None:
            edges = _split(edges, side, mark)
            continue
        labels = edges.side(side)[1][:_SAMPLE]
        is_row_each = len(edges.side(other)[1]) == len(edges.types)
        for mark in _LIST_MARKS:
            if _look_like_lists(labels, mark, is_row_each):
                example = next(label for label in labels if mark in label)
                request.notes.append(
                    f"Took {quoted([example])} for one {side}. If such cells list several, give "
                    f"{as_flags({f'split_{side}s': mark})}."
                )
                break
    return edges


def pieces(cell: str, mark: str) -> list[str]:
    """The labels that a cell lists, perhaps in brackets. Quotes keep a label whole."""
    if bracketed := re.fullmatch(r"\[(.*)\]|\{(.*)\}", cell, re.DOTALL):
        cell = bracketed[1] or bracketed[2] or ""
    quote = "'" if bracketed and cell.startswith("'") else '"'
    parts = cell.split(None if mark == " " else mark)
    if quote in cell and len(mark) == 1 and "\n" not in cell + mark and len(cell) < 2**16:
        parts = next(csv.reader([cell], delimiter=mark, quotechar=quote, skipinitialspace=True))
    return list(filter(None, map(tidy, parts)))


def by_number(labels: Collection[str]) -> list[str]:
    """`labels` in rising order if they are all numbers, and otherwise as they come."""
    is_numeric = all(map(str.isdigit, labels))
    return sorted(labels, key=lambda label: (len(label), label)) if is_numeric else list(labels)


def _ends_in_numbers(texts: Sequence[str], mark: str) -> bool:
    return all(is_number(text.rpartition(mark)[2].strip()) for text in texts)


def _look_like_lists(labels: Sequence[str], mark: str, is_row_each: bool) -> bool:
    """Whether labels that hold `mark` are lists, and not names such as "Portland, OR".

    They are if each label of the other side has a single row (`is_row_each`), or if one item occurs
    at different positions or in lists of different lengths.
    """
    if not any(mark in label for label in labels):
        return False
    lists = [pieces(label, mark) for label in labels]
    places = defaultdict(set)
    for items in lists:
        for place, item in enumerate(items):
            places[item].add((place, len(items)))
    return is_row_each or any(len(seen) > 1 for seen in places.values())


def _split(edges: Edges, side: str, mark: str) -> Edges:
    ids, cells = edges.side(side)
    codes: dict[str, int] = defaultdict(itertools.count().__next__)
    lists = [[codes[piece] for piece in pieces(cell, mark)] for cell in cells]
    sizes = np.array([len(items) for items in lists], int)
    items = np.fromiter(itertools.chain.from_iterable(lists), np.int32)
    counts = sizes[ids]
    check_size("It", edges=int(counts.sum()))
    rows = owners_of(starts := offsets_of(counts))
    places = (offsets_of(sizes)[ids] - starts[:-1])[rows] + np.arange(len(rows))
    return edges.take(rows).with_side(side, items[places], list(codes))
