"""KONECT files: numbered rows and columns, perhaps with a weight and a time."""

import re

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import ONE_SET, Edges, Request
from jaxmatch.readers.formats.entries import COMMENT, Entries, sizes_in

_HEADER = re.compile(r"%\s*(bip|sym|asym)((\s+[\w-]+){0,3})$", re.IGNORECASE)
_SIGNED = re.compile(r"signed|\b(multi)?weighted|rating", re.IGNORECASE)  # There, -1 is a weight.
_UNUSED = "Ignored the columns after the second, which hold weights or times."


def read_konect(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a file. Its second comment, if any, counts the edges, rows and columns."""
    if not comments or not (header := _HEADER.match(comments[0])):
        return None
    request.refuse_columns("It is not a table")
    kind, sizes, shape = header[1].lower(), sizes_in("".join(comments[1:2])), None
    if sizes:
        shape = (sizes[1], sizes[-1])
        check_size("Its header", types=shape[0], bins=shape[1], edges=sizes[0])
    body, is_dynamic = COMMENT.sub("", body), "dynamic" in header[2].lower()
    try:
        entries = Entries(body)
    except InputError:
        if is_dynamic:
            raise
        entries = Entries(body, (0, 1))
        if len(next(numbered_lines(body), (1, ""))[1].split()) > 2:
            request.notes.append(_UNUSED)
    if sizes:
        entries.check_count(sizes[0], "Its header")
    (rows, columns), shape = entries.indices(shape)
    if kind != "bip":
        shape = (max(shape), max(shape))
        request.notes.append(ONE_SET)
    if entries.values.shape[1] > 2 and not _SIGNED.search(header[2]):
        is_dynamic |= set(np.unique(entries.values[:, 2])) == {-1, 1}
    unused = "Ignored the times." if request.options.weights else _UNUSED
    fields = [] if is_dynamic else entries.fields(["weight", "time"], unused)
    edges = Edges.numbered(rows, columns, shape, fields, kind == "sym")
    if is_dynamic and entries.values.shape[1] > 2:
        return _at_the_end(edges, entries, request.notes)
    return edges


def _at_the_end(edges: Edges, entries: Entries, notes: list[str]) -> Edges:
    """The edges whose last event, by time and then by line, adds them."""
    events = entries.values[:, 2]
    entries.refuse(np.abs(events) != 1, "neither adds nor removes an edge; write +1 or -1")
    ends = np.array([edges.types, edges.bins], np.int64)
    if edges.symmetric:
        ends.sort(axis=0)
    pairs = ends[0] * len(edges.bin_labels) + ends[1]
    order = np.lexsort((*entries.values.T[3:4], pairs))
    lasts = order[np.append(np.diff(pairs[order]) != 0, True)]
    removed = counted(np.count_nonzero(events[lasts] < 0), "edge")
    notes.append(f"It is dynamic. Took the graph at its end, without {removed} that it removes.")
    return edges.take(lasts[events[lasts] > 0])
