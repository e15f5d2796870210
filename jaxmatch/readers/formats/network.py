"""Graphs whose nodes are not sorted into sides, such as those of NetworkX."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.readers.edges import ONE_SET, Edges, Request
from jaxmatch.readers.fields import Field
from jaxmatch.readers.grid import cell_text
from jaxmatch.readers.options import Ambiguous

SIDE = "bipartite"
_WAYS = ("sources", "targets", "first", "second", "both")
_IS_TYPE = {"0": True, "1": False, "False": True, "True": False, "type": True, "bin": False}


class Network(NamedTuple):
    """Nodes and edges with their attributes. A node without one of `labels` is its own label."""

    nodes: Mapping[Any, Mapping[str, Any]]
    edges: Sequence[tuple[Any, Any, Mapping[str, Any]]]
    directed: bool
    labels: Mapping[Any, str] | None = None

    @classmethod
    def of(cls, graph: Any) -> Network:
        """The content of a NetworkX graph."""
        return cls(dict(graph.nodes(data=True)), list(graph.edges(data=True)), graph.is_directed())

    def label(self, node: Any) -> str:
        """What a node is called."""
        return self.labels.get(node, str(node)) if self.labels else str(node)


def read_network(network: Network, request: Request) -> Edges:
    """Read a graph whose sides the options give, or else the attribute `bipartite`."""
    request.refuse_columns("It is a graph", ["sides", "types"])
    nodes, sides = network.nodes, request.options.sides
    if sides == "both":
        request.notes.append(ONE_SET)
        left = right = list(nodes)
        pairs = [(one, other) for one, other, _ in network.edges]
    else:
        is_type = _sides(network, request)
        left, right = ([node for node in nodes if is_type[node] == s] for s in (True, False))
        pairs = [_across(one, other, is_type, network) for one, other, _ in network.edges]
    places = {node: place for side in (left, right) for place, node in enumerate(side)}
    rows, columns = np.array([places[n] for pair in pairs for n in pair], int).reshape(-1, 2).T
    type_labels, bin_labels = (list(map(network.label, side)) for side in (left, right))
    taken = {SIDE, (sides or "").partition("=")[0]}

    def node_fields(side: list[Any]) -> list[Field]:
        records = [nodes[node] for node in side]
        fields = Field.from_records(records, lambda n: f"node {network.label(side[n])!r}")
        return [field for field in fields if field.heading not in taken]

    fields = Field.from_records(
        [attributes for _, _, attributes in network.edges],
        lambda n: f"the edge {type_labels[rows[n]]!r} – {bin_labels[columns[n]]!r}",
    )
    of_nodes = {"type": node_fields(left), "bin": node_fields(right)}
    symmetric = sides == "both" and not network.directed
    return Edges(rows, columns, type_labels, bin_labels, fields, of_nodes, symmetric)


def without(attributes: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """The other attributes."""
    return {name: value for name, value in attributes.items() if name not in names}


def _across(one: Any, other: Any, is_type: dict[Any, bool], network: Network) -> tuple[Any, Any]:
    if is_type[one] == is_type[other]:
        ends = f"{network.label(one)!r} – {network.label(other)!r}"
        raise InputError(f"The edge {ends} stays on one side; remove it, or give --sides both.")
    return (one, other) if is_type[one] else (other, one)


def _sides(network: Network, request: Request) -> dict[Any, bool]:
    """Whether each node is a type."""
    nodes, sides = network.nodes, request.options.sides
    if (types := request.options.types) is not None:
        known = {network.label(node): node for node in nodes} | {node: node for node in nodes}
        if lacking := [node for node in types if node not in known]:
            raise InputError(f"The type {lacking[0]!r} is not a node; add it, or leave it out.")
        return dict.fromkeys(nodes, False) | {known[node]: True for node in types}
    if sides in ("sources", "targets"):
        ends = {edge[sides == "targets"] for edge in network.edges}
        return {node: node in ends for node in nodes}
    if sides in ("first", "second"):
        is_first = _on_first_side(network)
        return {node: is_first[place] == (sides == "first") for place, node in enumerate(nodes)}
    if sides is not None:
        name, _, value = sides.partition("=")
        is_type = {node: cell_text(own.get(name)) == value for node, own in nodes.items()}
        if not value or not any(is_type.values()):
            raise InputError(f"No node has {sides!r}; give NAME=VALUE, {', '.join(_WAYS)}.")
        return is_type
    marks = {node: cell_text(own.get(SIDE)) for node, own in nodes.items()}
    if lacking := [node for node, mark in marks.items() if mark not in _IS_TYPE]:
        raise Ambiguous(
            f"Node {network.label(lacking[0])!r} has no side: `bipartite` is not 0 (a type) or 1 "
            "(a bin). In Python, types=[...] will do.",
            readings=[{"sides": way} for way in (*_halves(nodes), *_WAYS)],
        )
    return {node: _IS_TYPE[mark] for node, mark in marks.items()}


def _on_first_side(network: Network) -> list[bool]:
    """Whether each node is an even number of steps from the first node of its component."""
    from scipy.sparse.csgraph import connected_components

    count, places = len(network.nodes), {node: n for n, node in enumerate(network.nodes)}
    ends = np.array([places[n] for edge in network.edges for n in edge[:2]], int).reshape(-1, 2)
    # Each node has an even and an odd copy, and every edge leads from one kind to the other.
    steps = (ends.ravel(), count + ends[:, ::-1].ravel())
    parts = connected_components(sp.coo_array((np.ones(ends.size), steps), (2 * count,) * 2))[1]
    firsts = np.unique(parts, return_index=True)[1][parts]
    return list(firsts[:count] <= firsts[count:])


def _halves(nodes: Mapping[Any, Mapping[str, Any]]) -> list[str]:
    """NAME=VALUE for the attributes that have two values."""
    ways = []
    for name in list(next(iter(nodes.values())))[:20]:
        if len(values := dict.fromkeys(cell_text(own.get(name)) for own in nodes.values())) == 2:
            ways += [f"{name}={value}" for value in values if value]
    return ways[:6]
