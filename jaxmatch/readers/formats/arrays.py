"""NumPy and SciPy arrays, and matrices that are written as a size and then numbers."""

import itertools
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.instances.checks import nonzero_entries
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import IGNORED_VALUES, Field, Numbers
from jaxmatch.readers.formats.tables import read_grid
from jaxmatch.readers.grid import HEADER_SEARCH, Grid
from jaxmatch.readers.options import Ambiguous

_SIZE = re.compile(r"[ \n]*([1-9][0-9]{0,8})(?:[ \t]+([1-9][0-9]{0,8}))?[ \t]*\n")
_NUMBERS = re.compile(r"(?:\s*+-?[0-9]++(?:\.[0-9]*+)?(?:[eE][+-]?[0-9]++)?(?!\S))*+\s*")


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
    request.refuse_columns("It is a matrix", ["layout"] if options.layout == "matrix" else [])
    rows, columns, values = nonzero_entries(array)
    if np.iscomplexobj(values):
        options.refuse(["weights", "weight_column"], "It is complex, and weights are real numbers")
    values = (np.abs(values) if np.iscomplexobj(values) else values).astype(float)
    numbers = Numbers(values, np.arange(len(rows)), lambda n: f"row {rows[n]}, column {columns[n]}")
    request.notes.append("Read as a matrix, with types as rows and bins as columns, from 0.")
    fields = [Field("weight", numbers, unused_note=IGNORED_VALUES if (values != 1).any() else "")]
    return Edges.numbered(rows, columns, array.shape, fields, first=0)


def read_sized(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a matrix in OR-Library's style: its size on a line, and then rows that may wrap."""
    options, top = request.options, itertools.islice(numbered_lines(body), HEADER_SEARCH)
    if not (size := _SIZE.match(body)) or options.layout in ("edges", "lists"):
        return None
    # Up to three numbers on a line may be an edge and its weight, under a count of the edges.
    is_wide = max(len(line.split()) for _, line in top) > 3 and not options.skip_blanks
    is_asked_square = options.layout == "matrix" and size[2] is None
    if not (is_wide or is_asked_square) or not _NUMBERS.fullmatch(body):
        return None
    numbers = np.array(body[size.end() :].split(), float)
    height, width = int(size[1]), int(size[2] or size[1])
    if len(numbers) != height * width:
        raise Ambiguous(
            f"Its first line may give the size of a matrix with wrapped rows, {height:,} × "
            f"{width:,}, but {len(numbers):,} numbers follow.",
            "Correct the size, or give --layout lists.",
            [{"layout": "lists"}],
        )
    request.notes.append("Took the first line for the size. If these are costs, give --ranks.")
    return read_array(numbers.reshape(height, width), request.with_options(layout="matrix"))


def _may_be_pairs(array: np.ndarray) -> bool:
    """Whether its first two columns are ids, with at most a weight beside them."""
    if array.shape[1] not in (2, 3) or array.dtype.kind in "bc" or np.ma.is_masked(array):
        return False
    ids = array[:, :2]
    return bool(((ids >= 0) & (ids < np.inf) & (ids == np.floor(ids))).all() and (ids > 1).any())
