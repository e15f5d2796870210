"""What a path or an object holds: text, or cells."""

import sys
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.readers.contents import decode, is_file, read_bytes, zip_members
from jaxmatch.readers.draft import Options
from jaxmatch.readers.frames import frame_grid, is_parquet, parquet_frame
from jaxmatch.readers.grid import Grid, IsHeader
from jaxmatch.readers.sheets import workbook_grid


def is_a(source: object, library: str, kind: str) -> bool:
    """`isinstance`, without importing a library that the caller cannot have used."""
    return isinstance(source, getattr(sys.modules.get(library), kind, ()))


def is_frame(source: object) -> bool:
    """Whether `source` is a DataFrame."""
    return is_a(source, "pandas", "DataFrame")


def open_source(source: Any, options: Options, is_header: IsHeader, notes: list[str]) -> str | Grid:
    """The text of a text file, or the cells of a workbook, a Parquet file or a DataFrame."""
    if is_frame(source):
        return frame_grid(source, is_header, notes)
    if not is_file(source):
        raise InputError("Give a path, an open file or a DataFrame.")
    return open_bytes(read_bytes(source), options, is_header, notes)


def open_bytes(data: bytes, options: Options, is_header: IsHeader, notes: list[str]) -> str | Grid:
    """The text or the cells in the content of a file."""
    if (members := zip_members(data)) is not None:
        if any(name.startswith("xl/") for name in members):
            return workbook_grid(data, options.sheet, is_header, notes)
        if "plan.json" in members:
            raise InputError("It is a plan; open it with `jaxmatch info` or `load_plan`.")
        raise InputError("It is a zip archive, not an xlsx workbook; unpack it first.")
    options.refuse(["sheet"], "It is not a workbook, so it has no sheets")
    if is_parquet(data):
        return frame_grid(parquet_frame(data), is_header, notes)
    return decode(data, options.encoding, notes)
