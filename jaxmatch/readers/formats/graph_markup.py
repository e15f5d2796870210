"""What NetworkX writes: GraphML and GML, which it also parses, and edge lists with attributes."""

import re
from typing import Any
from xml.parsers import expat

from jaxmatch.common.errors import InputError
from jaxmatch.readers.contents import TOO_DEEP, parsing, require
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.formats.network import Network, read_network, without
from jaxmatch.readers.grid import cell_text
from jaxmatch.readers.labels import by_number, pieces
from jaxmatch.readers.options import Ambiguous

MAX_DEPTH = 100
_XML = re.compile(r"\s*<(\?xml|!doctype|!--|html|graphml)", re.IGNORECASE)
_GML = re.compile(r'\s*(\w+\s+("[^"]*"|[\d.]+)\s+){0,5}graph\s*\[')
_MADE_UP_ID = re.compile(r"n\d+")
_EDGE = re.compile(r"([^{]*[^{:])([ \t,;|])\{((?:'[^']*': .*)?)\}\s*")
_ATTRIBUTE = re.compile(r"'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|([^,)]*))")


def read_graphml(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read GraphML. Its nodes go by their ids, unless those are made up and they have names."""
    if not _XML.match(body):
        return None
    if "<graphml" not in body:
        raise InputError("It is XML or a web page, and not GraphML; give a table of edges.")
    networkx = require("networkx", "GraphML", "graphs")
    with parsing("GraphML"):
        _check_xml(body := body.lstrip())
        graph = networkx.parse_graphml(body)
    network = Network.of(graph)
    node_defaults, edge_defaults = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    network = network._replace(
        nodes={node: node_defaults | own for node, own in network.nodes.items()},
        edges=[(u, v, edge_defaults | without(own, "id")) for u, v, own in network.edges],
    )
    if all(map(_MADE_UP_ID.fullmatch, network.nodes)):
        network = _named(network, request.notes)
    return read_network(network, request)


def read_gml(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read GML. Its nodes go by their labels, if they have them."""
    if not _GML.match(body):
        return None
    networkx = require("networkx", "GML", "graphs")
    with parsing("GML"):
        # As a multigraph, it may repeat an edge.
        text = _GML.sub(lambda start: start[0] + " multigraph 1 ", body, 1)
        graph = networkx.parse_gml(text, label=None)
    return read_network(_named(Network.of(graph), []), request)


def read_edgelist(body: str, request: Request) -> Edges | None:
    """Read lines such as `0 10 {'weight': 3}`, unless the options say that they are a table."""
    options, edges = request.options, []
    for _, line in (each for each in numbered_lines(body) if each[1][0] != "#"):
        parts = None if options.layout or options.bin_column else _EDGE.fullmatch(line)
        if not parts or len(ends := pieces(parts[1], parts[2])) != 2:
            return None
        own = {name: text or number for name, text, number in _ATTRIBUTE.findall(parts[3])}
        edges.append((ends[0], ends[1], own))
    tails, heads = {u: None for u, _, _ in edges}, {v: None for _, v, _ in edges}
    if options.sides is None and options.types is None:
        if both := tails.keys() & heads:  # An undirected edge is written in either order.
            ways = [{"sides": "first"}, {"sides": "second"}, {"sides": "both"}, {"layout": "edges"}]
            raise Ambiguous(f"Node {min(both)!r} stands in both columns.", "Give --sides.", ways)
        request = request.with_options(sides="sources")
    nodes: dict[str, Any] = {node: {} for node in (*by_number(tails), *by_number(heads))}
    return read_network(Network(nodes, edges, False), request) if edges else None


def _named(network: Network, notes: list[str]) -> Network:
    for name in ("label", "name"):
        if all(name in own for own in network.nodes.values()):
            notes.append(f"Took the attribute {name!r} for the nodes' labels.")
            return network._replace(
                nodes={node: without(own, name) for node, own in network.nodes.items()},
                labels={node: cell_text(own[name]) for node, own in network.nodes.items()},
            )
    return network


def _check_xml(text: str) -> None:
    """Refuse entities, deep nesting and further graphs, before any tree is built."""
    parser, path = expat.ParserCreate(), []
    graphs = 0

    def start(name: str, _: Any) -> None:
        nonlocal graphs
        path.append(name)
        graphs += name == "graph" and len(path) == 2
        if len(path) > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        if graphs > 1:
            raise InputError(f"A second graph starts on line {parser.CurrentLineNumber}; keep one.")

    def declared(name: str, *_: Any) -> None:
        raise InputError(f"It declares the XML entity {name!r}; write its text in its place.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.EntityDeclHandler = declared
    parser.Parse(text, True)
