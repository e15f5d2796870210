"""Tables and lists with one edge a row."""

import re

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.draft import Draft, Options
from jaxmatch.readers.grid import IsHeader, quoted
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.table import Table, Wanted, header_test, is_running_index, key

MAX_UNNAMED_COLUMNS = 4  # A type, a bin, a weight and a time.
_MEASURE = re.compile(r"\b(weight|value|bid|price|cost|score|count|rating|time|date|timestamp)s?\b")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?")
_SNAP = re.compile(r"#\s*((un)?directed\b|nodes:\s*\d|fromnodeid\b)", re.IGNORECASE)


def edge_header(options: Options) -> IsHeader:
    """A test for the headings of an edge table."""
    return header_test(Wanted("type", options.type_column), Wanted("bin", options.bin_column))


def read_edge_table(table: Table, options: Options, skipped: set[str]) -> Draft:
    """Read a table's edges, with its rates and capacities unless their role is in `skipped`."""
    sides = [Wanted("type", options.type_column), Wanted("bin", options.bin_column)]
    amounts = [Wanted("rate", options.rate_column), Wanted("capacity", options.capacity_column)]
    # A table that keeps to the usual headings means only those.
    guess = not {"type", "bin"} <= set(map(key, table.headings))
    if guess:
        sides = _unrivalled(table, sides)
    extras = [None if w.role in skipped else table.find(w, guess) for w in amounts]
    type_column, bin_column = _sides(table, [table.find(wanted) for wanted in sides], extras)
    used = [c for c in (type_column, bin_column, *extras) if c is not None]
    if len(set(used)) < len(used):
        raise InputError(f"One column is given two meanings; pick another. {table.choices()}.")
    table.drop_total()
    types, type_labels = table.labels(type_column, "type")
    bins, bin_labels = table.labels(bin_column, "bin")
    if not table.headings:
        _check_list(table, used, options)
        types, type_labels = _by_number(types, type_labels)
        bins, bin_labels = _by_number(bins, bin_labels)
    table.ignore_all_but(used)
    rates, capacities = (
        None if column is None else table.values(column, wanted.role, ids, labels, options.decimal)
        for column, wanted, ids, labels in zip(
            extras, amounts, (types, bins), (type_labels, bin_labels), strict=True
        )
    )
    return Draft(types, bins, type_labels, bin_labels, False, rates, capacities)


def is_snap(comments: list[str]) -> bool:
    """Whether comments are those of a SNAP file."""
    return any(map(_SNAP.match, comments))


def as_snap(draft: Draft, comments: list[str], notes: list[str]) -> Draft:
    """The same edges on one set of nodes, symmetric if the comments say undirected."""
    header = "\n".join(comments).lower()
    order = sorted({*draft.type_labels, *draft.bin_labels}, key=lambda label: (len(label), label))
    places = {label: place for place, label in enumerate(order)}
    types, bins = (
        np.array([places[label] for label in labels])[ids]
        for ids, labels in ((draft.types, draft.type_labels), (draft.bins, draft.bin_labels))
    )
    notes.append("It has one set of nodes, so each is both a type and a bin.")
    for name, count in (("nodes", len(order)), ("edges", len(types))):
        if (claim := re.search(rf"{name}:\s*([0-9]{{1,30}})", header)) and int(claim[1]) != count:
            check_size("Its header", **{"types" if name == "nodes" else name: int(claim[1])})
            notes.append(f"Its header declares {int(claim[1]):,} {name}, and it lists {count:,}.")
    symmetric = re.search(r"^#\s*undirected\b", header, re.MULTILINE) is not None
    return Draft(types, bins, order, order, symmetric)


def _unrivalled(table: Table, sides: list[Wanted]) -> list[Wanted]:
    """Refuse a table in which two headings could name one side."""
    keys = set(map(key, table.headings))
    if {"source", "target", "type"} <= keys and all(side.given is None for side in sides):
        table.notes.append("Took 'source' for the types: beside it, 'type' is the kind of edge.")
        return [Wanted("type", "source"), Wanted("bin", "target")]
    for side in sides:
        if len(rivals := [name for name in side.names if name in keys]) > 1:
            raise InputError(
                f"Any of the columns {quoted(rivals)} above {table.body.place(0)} may hold the "
                f"{side.role}s; name one with --{side.role}-column."
            )
    return sides


def _sides(table: Table, found: list[int | None], extras: list[int | None]) -> tuple[int, int]:
    """The columns of the types and the bins. They are guessed only where there is no choice."""
    roles = [role for role, column in zip(("type", "bin"), found, strict=True) if column is None]
    free = [column for column in range(table.width) if column not in found + extras]
    if roles and not table.headings:
        free = free[: len(roles)]
    elif roles and len(free) <= 20:
        free = [column for column in free if _may_hold_labels(table, column)]
    standard = len(roles) == 1 and {"type", "bin"} & set(map(key, table.headings))
    if standard and table.width > 2:
        free = [column for column in free if not table.heading(column)]
    if roles and len(free) != len(roles):
        flags = " and ".join(f"--{role}-column" for role in roles)
        raise InputError(
            f"No column is headed {' or '.join(map(repr, roles))} above {table.body.place(0)}. "
            f"Give {flags}. {table.choices()}. A matrix needs a blank first heading."
        )
    for role, column in zip(roles, free, strict=False):
        table.guessed(column, role)
    type_column, bin_column = (free.pop(0) if column is None else column for column in found)
    return type_column, bin_column


def _may_hold_labels(table: Table, column: int) -> bool:
    texts = table.body.take(slice(1000)).distinct(column)
    heading = key(table.heading(column))
    return not (
        not texts
        or heading in ("rate", "capacity")
        or _MEASURE.search(heading.replace("_", " "))
        or (all(map(is_number, texts)) and any(map(_FRACTION.fullmatch, texts)))
        or (not heading and table.width > 2 and is_running_index(table.body, column))
    )


def _check_list(table: Table, used: list[int], options: Options) -> None:
    """Without headings, refuse what is more likely prose, a matrix or a damaged list."""
    if options.type_column is not None and options.bin_column is not None:
        return
    body = table.body
    remedy = "Add the headings type and bin, or give --type-column and --bin-column."
    if table.width > MAX_UNNAMED_COLUMNS:
        raise InputError(f"It has {table.width} columns on {body.place(0)}, unnamed. {remedy}")
    for column in range(table.width):
        texts = body.distinct(column)
        if column in used[:2]:
            # A word among numbers is damage, and so is a fraction where an id belongs.
            words = [text for text in texts if not text.removeprefix("-").isdigit()]
            odd = (
                words if 10 * len(words) < len(texts) else list(filter(_FRACTION.fullmatch, words))
            )
        elif column not in used and body.separator == " ":
            odd = [text for text in texts if text != "{}" and not is_number(text)]
        else:
            continue
        if odd:
            row = (body.column(column) == body.texts.index(odd[0])).argmax()
            raise InputError(
                f"{quoted(odd[:1])} on {body.place(row)} does not fit a list of edges. {remedy}"
            )


def _by_number(ids: np.ndarray, labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Put labels in rising order if they are all numbers."""
    if not all(map(str.isdigit, labels)):
        return ids, labels
    order = sorted(range(len(labels)), key=lambda n: (len(labels[n]), labels[n]))
    return np.argsort(order)[ids], [labels[n] for n in order]
