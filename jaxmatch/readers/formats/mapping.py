"""JSON and dicts: a mapping of types to bins, records, columns, or NetworkX's node-link form."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.readers.contents import check_bytes, parsing
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import IGNORED_VALUES, Field, WantedColumn, key, yes_or_no
from jaxmatch.readers.formats.edge_table import edge_header
from jaxmatch.readers.formats.network import Network, read_network, without
from jaxmatch.readers.formats.tables import read_grid
from jaxmatch.readers.grid import Grid, cell_text, is_number_object, tidy
from jaxmatch.readers.labels import with_lists
from jaxmatch.readers.options import Ambiguous

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{]|\]\s*\Z))')


def read_json(comments: list[str], body: str, request: Request) -> Edges | None:
    """Read one JSON value, or a record on each line."""
    if not _START.match(body):
        return None
    with parsing("JSON"):
        try:
            data = json.loads(body, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            data = [json.loads(line) for line in body.split("\n") if line.strip()]
    return read_data(data, request)


def read_data(data: Any, request: Request) -> Edges:
    """Read what JSON holds, or a dict."""
    if not isinstance(data, Mapping):
        return read_grid(_rows_grid(data, request.notes), request)
    links = data.get("links", data.get("edges"))
    if _are_records(data.get("nodes")) and (links == [] or _are_records(links)):
        with parsing("node-link graph"):
            nodes = {node["id"]: without(node, "id") for node in data["nodes"]}
            edges = [(e["source"], e["target"], without(e, "source", "target")) for e in links]
            return read_network(Network(nodes, edges, bool(data.get("directed"))), request)
    if isinstance(links, list) and links and all(isinstance(e, list | Mapping) for e in links):
        if others := [str(name) for name in data if data[name] is not links]:
            request.notes.append(f"Read only the list of edges, and ignored {quoted(others)}.")
        return read_data(links, request)
    if edge_header(request.options)(list(map(cell_text, data))):
        return read_grid(_columns_grid(data, request.notes), request)
    used = ["split_types", "split_bins"]
    if parts := _inner_mappings(data):
        if (sides := request.options.sides) not in parts:
            raise Ambiguous(
                f"It holds {counted(len(parts), 'mapping')}, under {quoted(parts)}.",
                "Name the one whose keys are the types with --sides.",
                [{"sides": name} for name in parts],
            )
        request.notes.append(f"Read only the mapping under {sides!r}.")
        data, used = data[sides], [*used, "sides"]
    request.notes.append("Took the keys for types, and what they list for their bins.")
    return with_lists(read_mapping(data, request, used), request)


def _inner_mappings(data: Mapping[Any, Any]) -> list[str]:
    """The keys under which a whole graph is nested, as in {"men": {...}, "women": {...}}."""
    firsts = {k: next(iter(v.values()), None) for k, v in data.items() if isinstance(v, Mapping)}
    keys = {label for name in list(firsts)[:20] for label in data[name]}
    lists = {k: v for k, v in firsts.items() if isinstance(v, list | Mapping)}
    return [k for k, v in lists.items() if isinstance(v, list) or (v and keys.issuperset(v))]


def read_mapping(
    data: Mapping[Any, Any], request: Request, used: Collection[str] = (), bins: Iterable[str] = ()
) -> Edges:
    """Read types, each with a bin, a list or a mapping of bins. `bins` exist even if unused."""
    request.refuse_columns("It maps types to bins", used)
    type_labels = [_label(label, "a type") for label in data]
    codes = {label: code for code, label in enumerate(bins)}
    types, columns, attributes = [], [], []
    for row, (label, neighbours) in enumerate(zip(type_labels, data.values(), strict=True)):
        for neighbour, value in _neighbours(neighbours):
            code = codes.setdefault(_label(neighbour, f"a bin of {label!r}"), len(codes))
            if (own := _attributes(value, label, request.options.own_weights)) is not None:
                types.append(row)
                columns.append(code)
                attributes.append(own)
    bin_labels = list(codes)

    def place(entry: int) -> str:
        return f"the edge {type_labels[types[entry]]!r} – {bin_labels[columns[entry]]!r}"

    fields = Field.from_records(attributes, place, {"weight": IGNORED_VALUES})
    return Edges(np.array(types, int), np.array(columns, int), type_labels, bin_labels, fields)


def _neighbours(value: Any) -> Iterable[tuple[Any, Any]]:
    if hasattr(value, "items"):
        return value.items()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)  # The order of a set changes from run to run.
    elif isinstance(value, str) or not isinstance(value, Iterable):
        value = [] if value is None else [value]
    return ((neighbour, True) for neighbour in value)


def _attributes(value: Any, label: str, keep_zeros: bool) -> Mapping[Any, Any] | None:
    """What a bin's value says of its edge, or None for no edge."""
    if isinstance(value, Mapping):
        return value
    if is_number_object(value) and not isinstance(value, bool) and math.isfinite(value):
        return {"weight": value} if value or keep_zeros else None
    if (says := yes_or_no(text := cell_text(value) or "no")) is None:
        raise InputError(f"A bin of {label!r} has the value {quoted([text])}; give a number.")
    return {} if says else None


def _label(value: Any, what: str) -> str:
    is_nested = isinstance(value, list | Mapping | set | np.ndarray)
    if is_nested or value != value or not (text := tidy(cell_text(value))):
        shown = f"a {type(value).__name__}" if is_nested else repr(value)
        raise InputError(f'It has {shown} as {what}; give labels: {{"type": ["bin", "bin"]}}.')
    return text


def _rows_grid(rows: list[Any], notes: list[str]) -> Grid:
    if _are_records(rows):
        rows = _without_lists(rows, notes)
        headings = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
        check_bytes(8 * len(headings) * len(rows))
        cells = [headings, *([row.get(name) for name in headings] for row in rows)]
        return Grid.of_values(cells, notes, 0, headed=True)
    if not all(isinstance(row, list) for row in rows):
        raise InputError("Its list mixes kinds of items; give only pairs, or only records.")
    for cell in itertools.chain.from_iterable(rows):
        if isinstance(cell, list | dict):
            _label(cell, "a cell")
    return Grid.of_values(rows, notes)


def _without_lists(records: list[Any], notes: list[str]) -> list[Any]:
    """A record for each item, if one key holds lists and may be a side."""
    listed = {name for row in records for name, cell in row.items() if isinstance(cell, list)}
    names = set(map(key, map(str, records[0].keys() - listed)))
    if len(listed) != 1 or all(
        names.intersection(WantedColumn(side).names) for side in ("type", "bin")
    ):
        return records
    name = listed.pop()
    notes.append(f"Made a row for each item of the lists in column {name!r}.")
    items = ([label for label, _ in _neighbours(row.get(name))] or [None] for row in records)
    return [{**row, name: item} for row, own in zip(records, items, strict=True) for item in own]


def _columns_grid(data: Mapping[Any, Any], notes: list[str]) -> Grid:
    if all(isinstance(cell, str) or not isinstance(cell, Iterable) for cell in data.values()):
        return _rows_grid([data], notes)
    with parsing("table of columns"):
        columns = [list(c.values() if isinstance(c, Mapping) else c) for c in data.values()]
    if len(set(map(len, columns))) > 1:
        raise InputError(f"Its columns {quoted(map(str, data))} differ in length; fill them.")
    return Grid.of_values([list(data), *zip(*columns, strict=True)], notes, 0, headed=True)


def _are_records(items: Any) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(i, Mapping) for i in items)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(data := dict(pairs)) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"The key {repeated!r} is repeated; join what it holds.")
    return data
