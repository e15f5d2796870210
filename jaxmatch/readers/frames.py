"""The cells of a DataFrame or a Parquet file."""

import io
from typing import Any

import numpy as np

from jaxmatch.readers.contents import check_bytes, parsing, require
from jaxmatch.readers.grid import Grid, IsHeader, cell_text, coded_values, is_number_object


def frame_grid(frame: Any, is_header: IsHeader, notes: list[str]) -> Grid:
    """A DataFrame, with its headings as row 0 and its index as a column if that holds labels."""
    headings = [cell_text(name) for name in frame.columns]
    frame = _without_lists(frame, headings, notes)
    columns = [frame.iloc[:, place] for place in range(len(headings))]
    index = frame.index
    labelled = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    numeric = all(column.dtype.kind in "biuf" for column in columns)
    names = ["" if name is None else cell_text(name) for name in index.names]
    # A frame of many zeros, or of zeros and ones, is a matrix, whose index names its rows.
    if numeric and not is_header(names + headings) and index.nlevels == 1 and index.is_unique:
        sparse = len(columns) > 2 and 2 * (frame == 0).sum().sum() > frame.size
        labelled = labelled or sparse or bool(frame.isin([0, 1]).all(axis=None))
        names = [""]  # The blank corner of a matrix.
    if labelled:
        headings = names + headings
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns
    height, width = len(frame) + 1, len(headings)
    cells, exact = np.empty((height, width), np.int32), np.zeros((height, width), bool)
    cells[0], texts = np.arange(width), headings
    for place, column in enumerate(columns):
        own, codes, exact[1:, place] = _coded(column)
        cells[1:, place] = len(texts) + codes
        texts += own
    widths, lines = np.full(height, width), np.arange(height)
    return Grid.coded(texts, cells.ravel(), widths, lines, None, notes, True, exact.ravel())


def parquet_frame(data: bytes) -> Any:
    """The DataFrame in a Parquet file, whose stated sizes are checked first."""
    parquet = require("pyarrow.parquet", "Parquet", "parquet")
    with parsing("Parquet file"):
        about = parquet.read_metadata(io.BytesIO(data))
        groups = [about.row_group(n) for n in range(about.num_row_groups)]
        parts = [group.column(n) for group in groups for n in range(group.num_columns)]
        size = sum(max(part.total_uncompressed_size, part.num_values) for part in parts)
        check_bytes(size, len(data))
        paths = [about.schema.column(n).path for n in range(about.num_columns)]
        # As a dictionary, a long text that stands on many rows is held once.
        return parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths).read().to_pandas()


def _without_lists(frame: Any, headings: list[str], notes: list[str]) -> Any:
    """A row for each item of a column of lists. Tuples may be labels, as NetworkX has them."""
    listed = [
        place
        for place, kind in enumerate(frame.dtypes)
        if kind == np.dtype(object)
        and any(isinstance(cell, list | set | np.ndarray) for cell in frame.iloc[:100, place])
    ]
    if len(listed) != 1 or not frame.columns.is_unique:
        return frame
    notes.append(f"Made a row for each item of the lists in column {headings[listed[0]]!r}.")
    return frame.explode(frame.columns[listed[0]])


def _coded(column: Any) -> tuple[list[str], np.ndarray, np.ndarray]:
    if column.dtype == np.dtype(object):
        pairs = zip(column, column.isna(), strict=True)
        return coded_values([None if missing else value for value, missing in pairs])
    codes, values = column.factorize()
    values = [None, *values]
    return (
        list(map(cell_text, values)),
        codes + 1,
        np.array(list(map(is_number_object, values)))[codes + 1],
    )
