"""What a path or an object holds: text, or cells."""

import sys
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.readers.contents import decode, is_path, read_bytes
from jaxmatch.readers.draft import Options
from jaxmatch.readers.grid import Grid, IsHeader
from jaxmatch.readers.sheets import frame_grid, is_workbook, workbook_grid


def is_a(source: object, library: str, kind: str) -> bool:
    """`isinstance`, without importing a library that the caller cannot have used."""
    return isinstance(source, getattr(sys.modules.get(library), kind, ()))


def is_frame(source: object) -> bool:
    """Whether `source` is a DataFrame."""
    return is_a(source, "pandas", "DataFrame")


def open_source(source: Any, options: Options, is_header: IsHeader, notes: list[str]) -> str | Grid:
    """The text of a text file, or the cells of a workbook or a DataFrame."""
    if is_frame(source):
        return frame_grid(source, is_header, notes)
    if not is_path(source):
        raise InputError(
            "Give a path, a DataFrame or a NetworkX graph. For an array, use Instance.from_matrix."
        )
    data = read_bytes(source)
    if is_workbook(data):
        return workbook_grid(data, options.sheet, is_header, notes)
    if options.sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets; leave out --sheet.")
    return decode(data, options.encoding, notes)
