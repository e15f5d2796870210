"""Adjacency lists, `type: bin bin` or `type -> bin, bin`, and PrefLib's, which look alike."""

import dataclasses
import itertools
import re
from collections import Counter

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.delimited import consistent_separator, numbered_lines
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Field
from jaxmatch.readers.formats.mapping import read_mapping
from jaxmatch.readers.grid import HEADER_SEARCH, tidy
from jaxmatch.readers.labels import pieces
from jaxmatch.readers.options import Ambiguous

_ORDER = re.compile(r"(\d{1,9}) ?:([\d\s,{}]*)")
_LINE = re.compile(r'(?:"([^"]*)"|([^:,;|\t"{]+?))(?: ?:(?=\s|$)| -> | →)(.*)')
_TIGHT_LINE = re.compile(_LINE.pattern.replace(r":(?=\s|$)", r":(?![:/]|(?<=\d:)\d\d\b)"))
_TWO_KEYS = re.compile(r'[^:"]*: [^"]*?[^\W\d]\d{0,9}\'?: ')


def read_adjacency(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read lines that each give a type and then its bins."""
    options = request.options
    lines = ((n, line.rstrip()) for n, line in numbered_lines(body) if line[0] != "#")
    top = list(itertools.islice(lines, HEADER_SEARCH))
    form = _TIGHT_LINE if options.layout == "lists" else _LINE
    is_table = options.bin_column is not None or options.layout not in (None, "lists")
    if is_table or not all(form.fullmatch(line) for _, line in top):
        return None
    if not (options.layout or options.split_bins) and _is_table([line for _, line in top]):
        request.notes.append(
            "Took the colons for parts of labels; --layout lists would read 'type: bin, bin'."
        )
        return None
    if not options.layout and 2 * sum(bool(_TWO_KEYS.match(line)) for _, line in top) > len(top):
        raise InputError(
            f"Line {top[0][0]}, {quoted([top[0][1]])}, has several keys, so it is no list of a "
            "type's bins. Give a table with the columns type and bin, or lines like 'red: Mon Tue'."
        )
    cells = []
    for number, line in itertools.chain(top, lines):
        if not (parts := form.fullmatch(line)):
            raise InputError(
                f"Line {number}, {quoted([line])}, lacks a type; write 'type: bin bin'."
            )
        cells.append((tidy(parts[1] or parts[2] or ""), parts[3].strip()))
    mark = options.split_bins
    if mark is None:
        mark = next((mark for mark in "\t;|," if any(mark in cell for _, cell in cells)), " ")
    lists: dict[str, list[str]] = {}
    for label, cell in cells:
        lists.setdefault(label, []).extend(pieces(cell, mark))
    # A type may take several lines. But so do the counts of ballots, and the keys of records.
    counts = Counter(label for label, _ in cells)
    are_keys = 1 not in counts.values() or all(map(str.isdigit, counts))
    has_repeats, has_lists = len(lists) < len(cells), sum(map(len, lists.values())) > len(cells)
    if options.layout is None and are_keys and has_repeats and has_lists:
        raise Ambiguous(
            f"Several lines start with {counts.most_common(1)[0][0]!r}, so it may be no type.",
            "If it is one, give --layout lists. A PrefLib file needs its line '# DATA TYPE:'.",
            [{"layout": "lists"}],
        )
    request.notes.append(
        f"Read each line as a type and its bins, with {mark!r} between bins (see --split-bins)."
    )
    return read_mapping(lists, request, ["split_bins", "layout"])


def read_preflib(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read each order as a type. Its voters are the rate, and what they rank are the bins."""
    about = dict(re.findall(r"(?m)^# ?([A-Z ]+\d*): *(.*)", "\n".join(comments)))
    if not about.keys() & {"DATA TYPE", "NUMBER ALTERNATIVES"} or not _ORDER.match(body.lstrip()):
        return None
    if about.get("DATA TYPE") == "cat":
        raise InputError("Its categories do not say which are edges; give 'type: bin, bin' lines.")
    names = {key.split()[-1]: about[key] for key in about if key.startswith("ALTERNATIVE NAME")}
    count = int(re.sub("[^0-9]", "", about.get("NUMBER ALTERNATIVES", ""))[:7] or 0)
    voters, orders = [], {}
    for number, line in numbered_lines(body):
        if not (order := _ORDER.fullmatch(line)):
            raise InputError(f"Line {number}, {quoted([line])}, is no order; write 'count: 1,2'.")
        voters.append({"rate": int(order[1])})
        ties = enumerate(re.findall(r"\{[^}]*|\d+", order[2]), 1)
        orders[len(voters)] = {n: {"rank": r} for r, tie in ties for n in re.findall(r"\d+", tie)}
    if about.get("NUMBER VOTERS") not in (None, str(total := sum(v["rate"] for v in voters))):
        raise InputError(f"Its {total:,} voters are not the NUMBER VOTERS; get the file again.")
    request.notes.append("Read each order as a type, with its number of voters as the rate.")
    edges = read_mapping(orders, request, bins=names or map(str, range(1, count + 1)))
    rates = Field.from_records(voters, lambda row: f"order {row + 1}")
    labels = [names.get(label, label) for label in edges.bin_labels]
    return dataclasses.replace(edges, bin_labels=labels, node_fields={"type": rates, "bin": []})


def _is_table(lines: list[str]) -> bool:
    """Whether a separator makes even columns, and what follows a colon is in no other column."""
    text = "\n".join(lines)
    mark = consistent_separator(text)
    if mark is None or len({line.count(mark) for line in lines}) > 1:
        return False
    if not re.search(rf"[{mark}]\S", text) or re.search(r"(?m)^[^:\n]*:\t", text):
        return False
    rows = [pieces(line.partition(": ")[2], mark) for line in lines]
    firsts = {row[0] for row in rows if row}
    return ": " in text and firsts.isdisjoint(cell for row in rows for cell in row[1:])
