"""Pajek networks. NetworkX does not parse the two-mode kind, which is the bipartite one."""

import re
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.formats.network import SIDE, Network, read_network
from jaxmatch.readers.grid import tidy

_START = re.compile(
    r"\s*(\*network\b.*\n\s*)?\*vertices[ \t]+([0-9]{1,30})(?:[ \t]+([0-9]{1,30}))?", re.IGNORECASE
)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read a network. In a two-mode one, the vertices of the first mode are the types."""
    if not (start := _START.match(body)):
        return None
    count, first_mode = int(start[2]), int(start[3] or 0)
    check_size("Its header", types=first_mode or count, bins=count - first_mode)
    matrix_rows = first_mode if first_mode > 0 else count
    labels: dict[int, str] = {}
    edges: list[tuple[int, int, dict[str, Any]]] = []
    arcs: set[int] = set()
    section, sections, row = "", set(), 0
    for number, line in numbered_lines(body):
        words = [inner or plain for inner, plain in _WORD.findall(line)]
        before = len(edges)
        try:
            if line[0] == "*":
                section, row = words[0].lower(), 0
                if section not in _SECTIONS or (section == "*vertices" and section in sections):
                    raise ValueError
                sections.add(section)
            elif line[0] == "%":
                continue
            elif section == "*vertices":
                labels[_vertex(words[0], count)] = tidy("".join(words[1:2])) or words[0]
            elif section == "*matrix":
                row += 1
                if len(words) != count - first_mode or row > matrix_rows:
                    raise ValueError
                cells = enumerate(map(float, words), first_mode + 1)
                edges += [(row, column, {"weight": value}) for column, value in cells if value]
            elif section.endswith("list"):
                edges += [(_vertex(words[0], count), _vertex(w, count), {}) for w in words[1:]]
            else:
                own = {"weight": float(words[2])} if words[2:] and not words[2].isalpha() else {}
                edges.append((_vertex(words[0], count), _vertex(words[1], count), own))
        except (ValueError, IndexError):
            raise InputError(
                f"Line {number}, {quoted([line])}, does not fit a Pajek network of {count:,} "
                "vertices; correct or delete it."
            ) from None
        if not section.startswith("*edges"):
            arcs.update(range(before, len(edges)))
    if any(own for _, _, own in edges):
        edges = [(u, v, own or {"weight": 1}) for u, v, own in edges]  # The format's default.
    if arcs and len(arcs) < len(edges) and request.options.sides == "both":
        edges += [(v, u, own) for n, (u, v, own) in enumerate(edges) if n not in arcs and u != v]
    # The vertices of a mode share their attributes, since a short file may declare millions.
    modes = ({SIDE: 1}, {SIDE: 0}) if first_mode else ({}, {})
    nodes = {node: modes[node <= first_mode] for node in range(1, count + 1)}
    return read_network(Network(nodes, edges, bool(arcs), labels), request)


def _vertex(word: str, count: int) -> int:
    if not 1 <= int(word) <= count:
        raise ValueError
    return int(word)
