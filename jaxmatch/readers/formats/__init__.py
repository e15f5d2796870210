"""The formats. Each file has one, and yields `Edges`; this one tells them apart by content."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.readers import writing
from jaxmatch.readers.contents import is_file, read_bytes
from jaxmatch.readers.delimited import split_comments, text_grid
from jaxmatch.readers.draft import Options
from jaxmatch.readers.edges import COLUMN_ROLES, Edges, Request
from jaxmatch.readers.formats import (
    adjacency,
    arrays,
    dimacs,
    graph_markup,
    konect,
    mapping,
    matrix_market,
    network,
    pajek,
    snap,
)
from jaxmatch.readers.formats.edge_table import edge_header
from jaxmatch.readers.formats.tables import read_grid
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.sources import is_a, is_frame, open_bytes, open_source

# Each takes the comments at the top and the rest of the text, and gives None for another format.
_TEXT_FORMATS = (
    mapping.read_json,
    graph_markup.read_graphml,
    graph_markup.read_gml,
    pajek.read_pajek,
    dimacs.read_dimacs,
    konect.read_konect,
    matrix_market.read_matrix_market,
    snap.read_snap,
    adjacency.read_adjacency,
)


def open_content(source: Any, options: Options, notes: list[str]) -> Any:
    """What `source` holds, in a form that can be read again: text, cells or an object."""
    if is_frame(source):
        return open_source(source, options, edge_header(options), notes)
    if not is_file(source):
        return source
    data = read_bytes(source)
    if (array := arrays.load(data)) is not None:
        return array
    return open_bytes(data, options, edge_header(options), notes)


def read_content(content: Any, request: Request) -> Edges | Instance:
    """The edges in what `open_content` gave, or the instance in a file of our own."""
    if isinstance(content, str):
        return _read_text(content, request)
    if isinstance(content, Grid):
        return read_grid(content, request)
    if isinstance(content, np.ndarray) or sp.issparse(content):
        return arrays.read_array(content, request)
    if isinstance(content, Mapping):
        return mapping.read_data(content, request)
    if is_a(content, "networkx", "Graph"):
        return network.read_network(network.Network.of(content), request)
    raise InputError(
        "Give a path, an open file, a DataFrame, a mapping, an array or a NetworkX graph. "
        "For pairs, use Instance.from_edges."
    )


def refuse_every_column(request: Request, reason: str) -> None:
    """Refuse the options that name columns, for an instance that is complete as it comes."""
    request.refuse_columns(reason)
    names = [f"{role}_column" for role in (*COLUMN_ROLES, "weight") if role not in request.given]
    request.options.refuse(names, f"{reason}, so it has no named columns")


def _read_text(text: str, request: Request) -> Edges | Instance:
    options = request.options
    comments, body = split_comments(text)
    if writing.is_instance_file(body):
        refuse_every_column(request, "It is not a table")
        return writing.parse_instance_file(body)
    if options.separator is None:
        for read in _TEXT_FORMATS:
            if (edges := read(comments, body, request)) is not None:
                return edges
    grid = text_grid(text, edge_header(options), request.notes, options.separator)
    return read_grid(grid, request)
