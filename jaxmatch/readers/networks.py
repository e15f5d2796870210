"""NetworkX graphs, read without importing NetworkX."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.readers.draft import Draft
from jaxmatch.readers.grid import quoted

_SIDES = {0: True, 1: False, "0": True, "1": False, "type": True, "bin": False}


def read_network(graph: Any, types: Iterable[Any] | None, notes: list[str]) -> Draft:
    """Read a graph whose types are `types`, or else the nodes with `bipartite` equal to 0."""
    is_type = _declared_sides(graph) if types is None else _given_sides(graph, types)
    left, right = ([node for node in graph if is_type[node] == side] for side in (True, False))
    places = {node: place for nodes in (left, right) for place, node in enumerate(nodes)}
    pairs, ignored = [], set()
    for one, other, attributes in graph.edges(data=True):
        if is_type[one] == is_type[other]:
            raise InputError(f"The edge {one!r} – {other!r} stays on one side; remove it.")
        pairs.append((places[one], places[other]) if is_type[one] else (places[other], places[one]))
        ignored.update(attributes)
    for node, attributes in graph.nodes(data=True):
        ignored.update(attributes.keys() - {"bipartite", "rate" if is_type[node] else "capacity"})
    if ignored:
        notes.append(f"Ignored the attributes {quoted(sorted(map(str, ignored)))}.")
    rows, columns = np.array(pairs, np.int32).reshape(-1, 2).T
    return Draft(
        rows,
        columns,
        list(map(str, left)),
        list(map(str, right)),
        rates=_attribute(graph, left, "rate"),
        capacities=_attribute(graph, right, "capacity"),
    )


def _declared_sides(graph: Any) -> dict[Any, bool]:
    sides = {}
    for node, side in graph.nodes(data="bipartite"):
        if not isinstance(side, int | str | np.integer) or side not in _SIDES:
            raise InputError(
                f"Node {node!r} has no side. Set `bipartite` to 0 on the types and 1 on the bins, "
                "or pass types=[...]."
            )
        sides[node] = _SIDES[side]
    return sides


def _given_sides(graph: Any, types: Iterable[Any]) -> dict[Any, bool]:
    sides = dict.fromkeys(graph, False)
    for node in types:
        if node not in graph:
            raise InputError(f"The type {node!r} is not a node; add it, or leave it out.")
        sides[node] = True
    return sides


def _attribute(graph: Any, nodes: list[Any], name: str) -> Any:
    lacking = [node for node in nodes if name not in graph.nodes[node]]
    if len(lacking) == len(nodes):
        return None
    if lacking:
        raise InputError(f"Node {lacking[0]!r} has no {name}, though others do; give it one.")
    return [graph.nodes[node][name] for node in nodes]
