"""NumPy and SciPy arrays, and their files. No pickle is ever loaded."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.contents import check_bytes, parsing, zip_members
from jaxmatch.readers.draft import Ambiguous
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Field, Numbers
from jaxmatch.readers.formats.matrix import values_note
from jaxmatch.readers.formats.tables import read_grid
from jaxmatch.readers.grid import Grid


def load(data: bytes) -> Any:
    """The array in a .npy or .npz file, or None for other data."""
    if data.startswith(b"\x93NUMPY"):
        with parsing("array"):
            return _checked_array(io.BytesIO(data), len(data))
    names = zip_members(data)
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


def read_array(array: Any, request: Request) -> Edges:
    """Read a matrix with types as rows, or an array with a row for each edge."""
    options, is_dense = request.options, not sp.issparse(array)
    if is_dense and array.ndim == 1 and array.dtype.names:
        records = [array.dtype.names, *array.tolist()]
        return read_grid(Grid.of_values(records, request.notes, 0, headed=True), request)
    if array.ndim != 2 or array.dtype.kind not in "biufcU":
        raise InputError(f"It holds {array.dtype} in the shape {array.shape}; give a matrix.")
    check_size("It", types=array.shape[0], bins=array.shape[1])
    if is_dense and (array.dtype.kind == "U" or options.layout in ("edges", "lists")):
        return read_grid(Grid.of_values(array.tolist(), request.notes), request)
    if is_dense and options.layout is None and _may_be_pairs(array):
        raise Ambiguous(
            f"Its {array.shape[0]:,} × {array.shape[1]} numbers may be a matrix or edges.",
            "Give --layout matrix or --layout edges.",
            [{"layout": "edges"}, {"layout": "matrix"}],
        )
    request.refuse_columns("It is a matrix", ["layout"] * (options.layout == "matrix"))
    check_size("It", edges=int(np.count_nonzero(array)) if is_dense else array.nnz)
    if is_dense:
        rows, columns = np.nonzero(array := np.asarray(array))
        values = array[rows, columns]
    else:
        entries = sp.coo_array(array)
        rows, columns, values = (a[entries.data != 0] for a in (*entries.coords, entries.data))
    if np.iscomplexobj(values):
        options.refuse(["weights", "weight_column"], "It is complex, and weights are real numbers")
    values = (np.abs(values) if np.iscomplexobj(values) else values).astype(float)
    numbers = Numbers(values, np.arange(len(rows)), lambda n: f"row {rows[n]}, column {columns[n]}")
    if np.isnan(values).any():
        place = numbers.place(np.isnan(values).argmax())
        raise InputError(f"It has NaN on {place}; write 0 for no edge and 1 for an edge.")
    request.notes.append("Read as a matrix, with types as rows and bins as columns, from 0.")
    fields = [Field("weight", numbers, unused_note=values_note(values))]
    return Edges.numbered(rows, columns, array.shape, fields, first=0)


def _may_be_pairs(array: np.ndarray) -> bool:
    """Whether its first two columns are ids, with at most a weight beside them."""
    if array.shape[1] not in (2, 3) or array.dtype.kind in "bc":
        return False
    ids = array[:, :2]
    return bool(((ids >= 0) & (ids == np.floor(ids))).all() and (ids > 1).any())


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
