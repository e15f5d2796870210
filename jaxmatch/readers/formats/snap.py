"""SNAP's edge lists, on one set of nodes."""

import dataclasses
import re

from jaxmatch.instances.limits import check_size
from jaxmatch.readers.column_roles import columns_in_use
from jaxmatch.readers.delimited import text_grid
from jaxmatch.readers.edges import ONE_SET, SIDES, Edges, Request
from jaxmatch.readers.formats.edge_table import edge_header, read_edge_table
from jaxmatch.readers.table import Table

_MARK = re.compile(r"#\s*((un)?directed\b|nodes:\s*\d|fromnodeid\b)", re.IGNORECASE)


def read_snap(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a list, which is symmetric if its comments say undirected."""
    options, notes = request.options, request.notes
    if options.layout is not None or not any(map(_MARK.match, comments)):
        return None
    request.options.refuse(["sides", "types", "split_types", "split_bins"], "It is a SNAP list")
    is_header = edge_header(options)
    table = Table.of(text_grid(body, is_header, notes), is_header, options.header, notes)
    edges = read_edge_table(table, request)
    if SIDES.keys() & columns_in_use(edges, request._replace(notes=[])):
        return edges
    header = "\n".join(comments).lower()
    order = sorted({*edges.type_labels, *edges.bin_labels}, key=lambda label: (len(label), label))
    edges = edges.in_order("type", order).in_order("bin", order)
    notes.append(ONE_SET)
    for name, count in (("nodes", len(order)), ("edges", len(edges.types))):
        if (claim := re.search(rf"{name}:\s*([0-9]{{1,30}})", header)) and int(claim[1]) != count:
            check_size("Its header", **{"types" if name == "nodes" else name: int(claim[1])})
            notes.append(f"Its header declares {int(claim[1]):,} {name}, and it lists {count:,}.")
    symmetric = re.search(r"^#\s*undirected\b", header, re.MULTILINE) is not None
    return dataclasses.replace(edges, symmetric=symmetric)
