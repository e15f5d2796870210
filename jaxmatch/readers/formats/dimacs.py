"""DIMACS files: assignment problems, and plain graphs."""

import itertools
import re

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import ONE_SET, Edges, Request
from jaxmatch.readers.formats.entries import Entries

_PROBLEM = re.compile(r"p\s+(asn|edges?|col|sp|min|max)\s+([0-9]{1,30})\s+([0-9]{1,30})\s*")
_COMMENT = re.compile(r"c(\s.*)?")


def read_dimacs(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a file. In an assignment problem, the nodes on `n` lines are the types."""
    lines = itertools.dropwhile(lambda line: _COMMENT.fullmatch(line[1]), numbered_lines(body))
    number, first = next(lines, (1, ""))
    if not (problem := _PROBLEM.fullmatch(first)):
        return None
    request.refuse_columns("It is not a table")
    kind, count = problem[1], int(problem[2])
    if kind in ("min", "max"):
        raise InputError(f"Line {number}, {quoted([first])}, sets a flow problem; give 'p asn'.")
    check_size(f"Line {number}", types=count, edges=int(problem[3]))
    arcs = _entries(body, "[ae]", "[cpn]")
    arcs.check_count(int(problem[3]), f"Line {number}")
    (tails, heads), _ = arcs.indices((count, count))
    fields = arcs.fields(["cost" if kind == "asn" else "weight"])
    if kind != "asn":
        request.notes.append(ONE_SET)
        return Edges.numbered(tails, heads, (count, count), fields, symmetric=kind != "sp")
    nodes = _entries(body, "n", "[cpae]")
    listed = nodes.values[:, 0]
    nodes.refuse(~np.isin(listed, np.arange(1, count + 1)), f"is not a node from 1 to {count:,}")
    is_type = np.isin(np.arange(1, count + 1), listed)
    arcs.refuse(~is_type[tails] | is_type[heads], "must lead from a node with an n line to another")
    places = np.where(is_type, np.cumsum(is_type), np.cumsum(~is_type)) - 1
    types, bins = (list(map(str, np.flatnonzero(side) + 1)) for side in (is_type, ~is_type))
    return Edges(places[tails], places[heads], types, bins, fields)


def _entries(body: str, wanted: str, others: str) -> Entries:
    """The numbers on the lines that start with a `wanted` letter."""
    text = re.sub(rf"(?m)^[ \t]*(?:{others}(?:[ \t].*)?$|{wanted}[ \t])", "", body)
    return Entries(text)
