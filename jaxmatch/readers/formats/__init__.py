"""The formats. Each file has one, and yields `Edges`; this one tells them apart by content."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.readers import instance_file
from jaxmatch.readers.delimited import split_comments, text_grid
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
    adjacency.read_preflib,
    arrays.read_sized,
    adjacency.read_adjacency,
)


def read_content(content: Any, request: Request) -> Edges | Instance:
    """The edges in a text, a grid or an object, or the instance in a file of our own."""
    if isinstance(content, str):
        return _read_text(content, request)
    if isinstance(content, Grid):
        return read_grid(content, request)
    if isinstance(content, np.ndarray) or sp.issparse(content):
        return arrays.read_array(content, request)
    if isinstance(content, Mapping):
        return mapping.read_data(content, request)
    if isinstance(content, getattr(sys.modules.get("networkx"), "Graph", ())):
        return network.read_network(network.Network.of(content), request)
    raise InputError(
        "Give a path, an open file, a DataFrame, a mapping, an array or a NetworkX graph. "
        "For pairs, use Instance.from_edges."
    )


def refuse_every_column(request: Request, reason: str) -> None:
    """Refuse the options that name columns, for an instance that is complete as it comes."""
    request.refuse_columns(reason)
    names = [
        f"{role}_column" for role in (*COLUMN_ROLES, "weight") if role not in request.overridden
    ]
    names += ["ranks", "mean_weights"]
    request.options.refuse(names, f"{reason}, so it has no named columns")


def _read_text(text: str, request: Request) -> Edges | Instance:
    options = request.options
    comments, body = split_comments(text)
    if instance_file.is_instance_file(body):
        refuse_every_column(request, "It is not a table")
        return instance_file.parse_instance_file(body)
    if (edges := graph_markup.read_edgelist(body, request)) is not None:
        return edges
    if options.separator is None:
        for read in _TEXT_FORMATS:
            if (edges := read(comments, body, request)) is not None:
                return edges
    grid = text_grid(text, edge_header(options), request.notes, options.separator)
    return read_grid(grid, request)
