"""What a path or an object holds: text, cells or an array. No pickle is ever loaded."""

import io
import math
import os
import re
import zipfile
from collections.abc import Collection
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.instances.alignment import is_pandas
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.contents import check_bytes, decode, is_file, parsing, read_bytes, zip_members
from jaxmatch.readers.frames import frame_grid, parquet_frame
from jaxmatch.readers.grid import IsHeader
from jaxmatch.readers.options import Options
from jaxmatch.readers.sheets import workbook_grid

_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)


def is_frame(source: object) -> bool:
    """Whether `source` is a DataFrame."""
    return is_pandas(source, "DataFrame")


def open_source(
    source: Any,
    options: Options,
    is_header: IsHeader,
    notes: list[str],
    known: Collection[str] = (),
    arrays: bool = False,
) -> Any:
    """The text of a text file, or the `Grid` of a workbook, a Parquet file or a DataFrame.

    `FILE#SHEET` names a sheet, and otherwise one with `known` labels is preferred. With `arrays`,
    a NumPy or SciPy file gives its array.
    """
    if is_frame(source):
        return frame_grid(source, is_header, notes)
    if not is_file(source):
        raise InputError("Give a path, an open file or a DataFrame.")
    sheet = options.sheet
    if not hasattr(source, "read") and (parts := _SHEET.fullmatch(os.fsdecode(source))):
        source, sheet = parts[1], sheet or parts[2]
    data = read_bytes(source)
    members = zip_members(data)
    if arrays and (array := _array(data, members)) is not None:
        return array
    if members is not None:
        if any(name.startswith("xl/") for name in members):
            return workbook_grid(data, sheet, is_header, known, notes)
        if "plan.json" in members:
            raise InputError("It is a plan; open it with `jaxmatch info` or `load_plan`.")
        raise InputError("It is a zip archive, not an xlsx workbook; unpack it first.")
    options.refuse(["sheet"], "It is not a workbook, so it has no sheets")
    if data.startswith(b"PAR1\x15"):
        return frame_grid(parquet_frame(data), is_header, notes)
    return decode(data, options.encoding, notes)


def _array(data: bytes, names: list[str] | None) -> Any:
    """The array in a .npy or .npz file, or None for other data."""
    if data.startswith(b"\x93NUMPY"):
        with parsing("array"):
            return _checked_array(io.BytesIO(data), len(data))
    if not names or not all(name.endswith(".npy") for name in names):
        return None
    with parsing("array"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays = {
            member.filename[:-4]: _checked_array(archive.open(member), member.file_size)
            for member in archive.infolist()
        }
        if len(arrays) == 1:
            return arrays.popitem()[1]
        if not {"format", "shape", "data"} <= arrays.keys():
            raise InputError(f"It holds the arrays {quoted(arrays)}; save only the graph's.")
        check_size("It", **dict(zip(("types", "bins"), arrays["shape"].tolist(), strict=False)))
        matrix = sp.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy trusts the indices in all that follows.
        return sp.coo_array(matrix)


def _checked_array(file: IO[bytes], size: int) -> np.ndarray:
    """The array in `size` bytes. NumPy would set aside whatever its header claims."""
    is_old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which are never loaded; save plain numbers.")
    check_bytes(claimed := math.prod(shape) * max(dtype.itemsize, 1))
    if claimed > size:
        raise InputError(f"It declares the shape {shape} and is cut short; save it again.")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
