"""The cells of a workbook or a DataFrame, as text."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.readers.contents import check_bytes
from jaxmatch.readers.grid import HEADER_SEARCH, Grid, IsHeader, quoted
from jaxmatch.views.spreadsheets import SHEET_ROWS

MAX_CELLS = 50_000_000


def is_workbook(data: bytes) -> bool:
    """Whether `data` is a zip archive, as xlsx is."""
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def workbook_grid(data: bytes, sheet: str | None, is_header: IsHeader, notes: list[str]) -> Grid:
    """The named sheet, or else the first with known headings, or else the first with any cell."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError("It is a zip archive, not an xlsx workbook; unpack it first.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles, which are not read.
            return _sheet_grid(data, sheet, is_header, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zip, zlib and XML through as they are.
        raise InputError(f"The workbook is damaged ({error}); save it again.") from None


def frame_grid(frame: Any, is_header: IsHeader, notes: list[str]) -> Grid:
    """A DataFrame, with its headings as row 0 and its index as a column if that holds labels."""
    headings = [cell_text(name) for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(headings))]
    index = frame.index
    labelled = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    numeric = all(column.dtype.kind in "biuf" for column in columns)
    names = ["" if name is None else cell_text(name) for name in index.names]
    if numeric and not is_header(names + headings) and index.nlevels == 1 and index.is_unique:
        sparse = len(columns) > 2 and 2 * (frame == 0).sum().sum() > frame.size
        labelled = labelled or sparse or bool(frame.isin([0, 1]).all(axis=None))
        names = [""]  # The blank corner of a matrix.
    if labelled:
        headings = names + headings
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns
    texts = (
        ("" if missing else cell_text(value) for value, missing in zip(c, c.isna(), strict=True))
        for c in columns
    )
    return Grid.of(enumerate(itertools.chain([headings], zip(*texts, strict=True))), None, notes)


def cell_text(value: object) -> str:
    """A value as a spreadsheet shows it: 7.0 is "7"."""
    if isinstance(value, float | np.floating) and abs(float(value)) < 2**63 and value % 1 == 0:
        return str(int(value))
    return "" if value is None else str(value)


def _sheet_grid(data: bytes, name: str | None, is_header: IsHeader, notes: list[str]) -> Grid:
    import openpyxl

    def book(saved_values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)

    sheets = {sheet.title: sheet for sheet in book(False).worksheets}
    if name is None:
        tops = {
            title: list(itertools.islice(_rows(sheet, []), HEADER_SEARCH))
            for title, sheet in sheets.items()
            if sheet.sheet_state == "visible"
        }
        used = [title for title, rows in tops.items() if any(map(any, rows))] or list(sheets)[:1]
        name = next((title for title in used if any(map(is_header, tops[title]))), used[0])
        if others := [title for title in used if title != name]:
            notes.append(f"Read the sheet {name!r} and ignored {quoted(others)}.")
    elif name not in sheets:
        raise InputError(f"It has no sheet {name!r}; choose from {quoted(sheets, 20)}.")
    formulas: list[tuple[int, int]] = []
    rows = list(_rows(sheets[name], formulas))
    if formulas:
        # A formula stands for its saved value. Without one it is a label such as "=1+1".
        saved = list(_rows(book(True)[name], []))
        for row, column in formulas:
            rows[row][column] = saved[row][column] or rows[row][column]
    return Grid.of(enumerate(rows, 1), None, notes)


def _rows(sheet: Any, formulas: list[tuple[int, int]]) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # The stated size is often wrong.
    cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        cells += len(row)
        if number >= SHEET_ROWS or cells > MAX_CELLS:
            raise InputError(
                f"A sheet is past the limit of {SHEET_ROWS:,} rows or {MAX_CELLS:,} cells; "
                "save it as CSV."
            )
        formulas += [(number, column) for column, cell in enumerate(row) if cell.data_type == "f"]
        yield ["" if cell.value is None else _shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    text = cell_text(cell.value)
    if cell.data_type == "n" and text.isdigit() and re.fullmatch("00+", cell.number_format):
        return text.zfill(len(cell.number_format))
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
