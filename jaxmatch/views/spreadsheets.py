"""Tables for spreadsheets, in which text stays text."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".tsv", ".xlsx")
SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767

# Apostrophes that are already there get one more, so that the guard can be taken off again.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*\s*[=+\-@＝＋－＠]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_table_path(path: PathLike) -> None:
    """Refuse, before any work is done, a path that `write_table` would refuse."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot tell a format from {path}; end it in {', '.join(SUFFIXES)}.")
    check_writable(path)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `frame`, whole or not at all, as CSV, TSV or xlsx by the suffix.

    In xlsx, text cells are typed as text. CSV and TSV have no types, so text that a spreadsheet
    would run as a formula gets a leading apostrophe, which `unguarded` takes off.
    """
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    with atomic_write(path) as file:
        if suffix == ".xlsx":
            _write_workbook(frame, file)
            return
        safe = frame.astype(object).map(_guarded).rename(columns=_guarded)
        separator = "," if suffix == ".csv" else "\t"
        text = safe.to_csv(
            index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )
        # Without the mark, Excel takes UTF-8 for a legacy code page.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def unguarded(text: str) -> str:
    """A cell of a CSV file, without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text


def _guarded(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_workbook(frame: pd.DataFrame, file: BinaryIO) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(frame) >= SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
        raise InputError(
            f"The table is {len(frame):,} × {frame.shape[1]:,}, more than a sheet holds; "
            "write a .csv file."
        )
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    if any(isinstance(v, str) and len(v) > CELL_CHARACTERS for row in rows for v in row):
        raise InputError(f"A cell holds over {CELL_CHARACTERS:,} characters; write a .csv file.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, _NOT_XML.sub(lambda c: f"_x{ord(c[0]):04X}_", str(value)))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(file)
