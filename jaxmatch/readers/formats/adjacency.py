"""Adjacency lists: `type: bin bin` or `type -> bin, bin`."""

import itertools
import re

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.formats.mapping import read_mapping
from jaxmatch.readers.grid import HEADER_SEARCH, tidy
from jaxmatch.readers.labels import pieces

_LINE = re.compile(r'(?:"([^"]*)"|([^:,;|\t"]+?))(?: ?:(?=\s|$)| -> | →)(.*)')


def read_adjacency(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read lines that each give a type and then its bins."""
    options = request.options
    lines = ((n, line.rstrip()) for n, line in numbered_lines(body) if line[0] != "#")
    top = list(itertools.islice(lines, HEADER_SEARCH))
    if options.bin_column is not None or not all(_LINE.fullmatch(line) for _, line in top):
        return None
    cells = []
    for number, line in itertools.chain(top, lines):
        if not (parts := _LINE.fullmatch(line)):
            raise InputError(
                f"Line {number}, {quoted([line])}, lacks a type; write 'type: bin bin'."
            )
        cells.append((tidy(parts[1] or parts[2] or ""), parts[3].strip()))
    mark = options.split_bins or next((m for m in "\t;|," if any(m in c for _, c in cells)), " ")
    lists: dict[str, list[str]] = {}
    for label, cell in cells:
        lists.setdefault(label, []).extend(pieces(cell, mark))
    request.notes.append(
        f"Read each line as a type and its bins, with {mark!r} between bins (see --split-bins)."
    )
    return read_mapping(lists, request, ["split_bins"])
