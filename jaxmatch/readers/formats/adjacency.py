"""Adjacency lists: `type: bin bin` or `type -> bin, bin`."""

import itertools
import re

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.delimited import numbered_lines, steady_separator
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.formats.mapping import read_mapping
from jaxmatch.readers.grid import HEADER_SEARCH, tidy
from jaxmatch.readers.labels import pieces

_LINE = re.compile(r'(?:"([^"]*)"|([^:,;|\t"]+?))(?: ?:(?=\s|$)| -> | →)(.*)')
_TIGHT_LINE = re.compile(_LINE.pattern.replace(r":(?=\s|$)", r":(?![:/]|(?<=\d:)\d\d\b)"))


def read_adjacency(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read lines that each give a type and then its bins."""
    options = request.options
    lines = ((n, line.rstrip()) for n, line in numbered_lines(body) if line[0] != "#")
    top = list(itertools.islice(lines, HEADER_SEARCH))
    form = _TIGHT_LINE if options.layout == "lists" else _LINE
    if options.bin_column is not None or not all(form.fullmatch(line) for _, line in top):
        return None
    if options.layout not in (None, "lists"):
        return None
    if not (options.layout or options.split_bins) and _is_table([line for _, line in top]):
        request.notes.append(
            "Took the colons for parts of labels; --layout lists would read 'type: bin, bin'."
        )
        return None
    cells = []
    for number, line in itertools.chain(top, lines):
        if not (parts := form.fullmatch(line)):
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
    return read_mapping(lists, request, ["split_bins", "layout"])


def _is_table(lines: list[str]) -> bool:
    """Whether a separator makes even columns, and what follows a colon is in no other column."""
    text = "\n".join(lines)
    mark = steady_separator(text)
    if mark is None or len({line.count(mark) for line in lines}) > 1:
        return False
    if not re.search(rf"[{mark}]\S", text) or re.search(r"(?m)^[^:\n]*:\t", text):
        return False
    rows = [pieces(line.partition(": ")[2], mark) for line in lines]
    firsts = {row[0] for row in rows if row}
    return ": " in text and firsts.isdisjoint(cell for row in rows for cell in row[1:])
