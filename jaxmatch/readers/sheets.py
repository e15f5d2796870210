"""The cells of a workbook."""

import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.contents import ChoiceNote, parsing
from jaxmatch.readers.grid import HEADER_SEARCH, Grid, IsHeader, cell_text, tidy
from jaxmatch.views.spreadsheets import SHEET_ROWS

MAX_CELLS = 50_000_000
_REFERENCE = re.compile(r"\b([A-Z]{1,3})\$?[0-9]+\b|\[@")

Place = tuple[int, int]


def workbook_grid(
    data: bytes, name: str | None, is_header: IsHeader, known: Collection[str], notes: list[str]
) -> Grid:
    """The named sheet, or else the first with known headings and `known` labels, or with either."""
    with parsing("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles, which are not read.
        sheets = {sheet.title: sheet for sheet in _book(data, saved_values=False).worksheets}
        if not name:
            name = _likeliest(sheets, is_header, known, notes)
        if name not in sheets:
            raise InputError(f"It has no sheet {name!r}; choose from {quoted(sheets, 20)}.")
        rows: list[list[Any]] = []
        formulas, errors = [], []
        for row, cells in enumerate(_rows(sheets[name])):
            rows.append([_shown(cell) for cell in cells])
            formulas += [(row, n) for n, cell in enumerate(cells) if cell.data_type == "f"]
            errors += [(row, n) for n, cell in enumerate(cells) if cell.data_type == "e"]
        if formulas:
            saved = list(_rows(_book(data, saved_values=True)[name]))
            errors += _take_saved_values(rows, formulas, saved, notes)
    _blank(rows, sorted(errors), "an error", notes)
    return Grid.of_values(rows, notes)


def _book(data: bytes, saved_values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)


def _likeliest(sheets: Any, is_header: IsHeader, known: Collection[str], notes: list[str]) -> str:
    evidence = {}
    for title, sheet in sheets.items():
        rows = itertools.islice(_rows(sheet), HEADER_SEARCH * (sheet.sheet_state == "visible"))
        top = [[tidy(cell_text(_shown(cell))) for cell in row] for row in rows]
        if any(map(any, top)):
            evidence[title] = any(map(is_header, top)), any(t in known for row in top for t in row)
    name = max(evidence, key=evidence.__getitem__, default=next(iter(sheets)))
    if others := [title for title in evidence if title != name]:
        remedy = "Pick another as FILE#SHEET" + ("" if known else ", or with --sheet")
        notes.append(ChoiceNote(f"Read the sheet {name!r} and ignored {quoted(others)}. {remedy}."))
    return name


def _take_saved_values(
    rows: list[list[Any]], formulas: list[Place], saved: list[Any], notes: list[str]
) -> list[Place]:
    """Put each formula's saved value in its place, and return the places of errors."""
    errors, unsaved = [], {}
    for row, column in formulas:
        cell = saved[row][column]
        # An empty text has no value either, but it has the type of a formula's text.
        if cell.value is None and cell.data_type not in ("str", "s"):
            unsaved[row, column] = _REFERENCE.sub(lambda to: f"\0{to[1]}", str(rows[row][column]))
        else:
            rows[row][column] = _shown(cell)
        if cell.data_type == "e":
            errors.append((row, column))
    # A formula that was filled down a column is a real one, whose value is missing. A lone one may
    # be a label that starts with "=". Above, "\0" marks a reference, with its row number taken off.
    copies = Counter(unsaved.values())
    filled_down = [place for place, form in unsaved.items() if "\0" in form and copies[form] > 1]
    _blank(rows, filled_down, "a formula that has no saved value", notes)
    if labels := [rows[row][column] for row, column in unsaved if rows[row][column] is not None]:
        notes.append(f"Took formulas with no saved value for text: {quoted(labels)}.")
    return errors


def _blank(rows: list[list[Any]], places: list[Place], fault: str, notes: list[str]) -> None:
    from openpyxl.utils import get_column_letter

    if places:
        row, column = places[0]
        notes.append(
            f"Took {counted(len(places), 'cell')} with {fault} as blank, such as "
            f"{quoted([str(rows[row][column])])} in {get_column_letter(column + 1)}{row + 1}."
        )
    for row, column in places:
        rows[row][column] = None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # The stated size is often wrong.
    cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        cells += len(row)
        if number >= SHEET_ROWS or cells > MAX_CELLS:
            raise InputError(
                f"A sheet is past the limit of {SHEET_ROWS:,} rows or {MAX_CELLS:,} cells; "
                "save it as CSV."
            )
        yield row


def _shown(cell: Any) -> Any:
    """A cell's value. A number stays one, unless its format pads it with zeros."""
    if cell.value is None:
        return None
    text = cell_text(getattr(cell.value, "text", cell.value))  # An array formula has a `text`.
    if cell.data_type == "n":
        is_padded = text.isdigit() and re.fullmatch("00+", cell.number_format)
        return text.zfill(len(cell.number_format)) if is_padded else cell.value
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
