"""Rates, capacities, budgets, weights or durations by type or bin: in a column, or given apart."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, plural, quoted
from jaxmatch.instances.alignment import aligned, is_pandas
from jaxmatch.instances.limits import MAX_CAPACITY
from jaxmatch.instances.twins import twins_between
from jaxmatch.readers.contents import is_file, naming_source
from jaxmatch.readers.delimited import text_grid
from jaxmatch.readers.edges import SIDES
from jaxmatch.readers.fields import Field, WantedColumn, key
from jaxmatch.readers.grid import cell_text, tidy
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import Options
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import Table, header_test

_NO_LIMIT = ("inf", "infinity", "∞", "unlimited")


def label_amounts(
    field: Field,
    role: str,
    ids: Int[np.ndarray, " rows"],
    labels: Sequence[str],
    decimal: str | None,
    notes: list[str],
) -> Float[np.ndarray, " labels"]:
    """The amount of each label, which stands once or is the same on all its rows."""
    numbers = _numbers(field, role, decimal, notes)
    rows = np.flatnonzero(~np.isnan(numbers))
    bad, remedy = numbers[rows] < 0, "a number of 0 or more"
    if role == "capacity":
        bad |= (numbers[rows] % 1 != 0) | (numbers[rows] > MAX_CAPACITY)
        remedy = f"a whole number from 0 to {MAX_CAPACITY:,}"
    if bad.any():
        row = rows[bad][0]
        raise InputError(f"The {role} on {field.where(row)} is {numbers[row]:g}; give {remedy}.")
    firsts = np.full(len(labels), len(ids))
    np.minimum.at(firsts, ids[rows], rows)
    if (lacking := np.flatnonzero(firsts == len(ids))).size:
        place = "".join(f" on {field.where(row)}" for row in np.flatnonzero(ids == lacking[0])[:1])
        remedy = "give one, or inf for no limit" if role == "budget" else "give one"
        raise InputError(f"{labels[lacking[0]]!r}{place} has no {role}; {remedy}.")
    if (clashes := rows[numbers[rows] != numbers[firsts[ids[rows]]]]).size:
        row, first = clashes[0], firsts[ids[clashes[0]]]
        raise InputError(
            f"{labels[ids[row]]!r} has the {role} {numbers[first]:.12g} on {field.where(first)} "
            f"and {numbers[row]:.12g} on {field.where(row)}; keep one."
        )
    return numbers[firsts]


def read_amounts(
    source: Any, role: str, labels: Sequence[str], options: Options, notes: list[str]
) -> Any:
    """The amount of each of `labels`, from a table or a mapping. Numbers pass as such."""
    own: list[str] = []
    if is_pandas(source, "Series"):
        names = set(map(cell_text, source.index))
        is_range = is_pandas(source.index, "RangeIndex")
        if is_range and names != set(labels):
            return source.to_numpy()
        is_foreign = len(source) == len(labels) and names.isdisjoint([*labels, *map(tidy, labels)])
        if is_range or is_foreign:
            return aligned(source, labels, len(labels), plural(role), SIDES[role], notes)
    with naming_source(source, own):
        if is_file(source) or is_frame(source):
            values = _from_table(source, role, labels, options, own)
        elif isinstance(source, Mapping) or is_pandas(source, "Series"):
            given = {cell_text(label): value for label, value in source.items()}
            if len(given) < len(source):
                raise InputError(f"A label is repeated; give each {SIDES[role]} one {role}.")
            values = _aligned(given, role, labels, own)
        else:
            return source
    notes += [f"{plural(role).capitalize()}: {note}" for note in own]
    return values


def _numbers(
    field: Field, role: str, decimal: str | None, notes: list[str]
) -> Float[np.ndarray, " rows"]:
    """The numbers of a column, with NaN for a blank. A budget or a duration may be infinite."""
    if role not in ("budget", "duration"):
        return field.numbers(role, decimal, notes)
    texts, codes = field.texts()
    finite = np.array([text.casefold() not in _NO_LIMIT for text in texts], bool)[codes]
    numbers = np.full(len(codes), np.inf)
    numbers[finite] = field.take(finite).numbers(role, decimal, notes)
    return numbers


def _from_table(
    source: Any, role: str, labels: Sequence[str], options: Options, notes: list[str]
) -> Any:
    side = SIDES[role]
    heading = role.split()[-1]
    wanted = WantedColumn(heading, getattr(options, f"{role}_column", None))
    is_header = header_test(wanted)
    known = set(map(tidy, labels))
    content = open_source(source, Options(encoding=options.encoding), is_header, notes, known)
    grid = text_grid(content, is_header, notes) if isinstance(content, str) else content
    first = grid.row(0)
    header = None if known.isdisjoint(first) or not any(map(is_number, first)) else False
    table = Table.of(grid, is_header, True if is_frame(source) else header, notes)
    column = table.find(wanted)
    if table.width == 1:
        if len(table.body) != len(labels):
            raise InputError(
                f"It has one column of {counted(len(table.body), 'row')}. Give a {side} and its "
                f"{role} on each row, or one {role} for each of the {len(labels):,} in order."
            )
        notes.append(f"It has no labels, so its rows go with the {side}s in order.")
        return _numbers(table.fields[0], role, options.decimal, notes)
    label_column = _label_column(table, side, getattr(options, f"{side}_column"), known, column)
    if column is None:
        columns = range(min(table.width, 100))
        others = [c for c in columns if c != label_column and table.body.column(c).any()]
        if len(others) != 1 or key(table.heading(others[0])) in SIDES:
            remedy = f"give --{role}-column" if heading == role else "rename one"
            raise InputError(f"No column is headed {heading!r}; {remedy}. {table.choices()}.")
        table.guessed(column := others[0], role)
    if key(table.body.row(-1)[0]) not in map(key, known):
        table.drop_total()
    table.ignore_all_but([label_column, column])
    ids, names = table.labels(label_column, side)
    values = label_amounts(table.fields[column], role, ids, names, options.decimal, notes)
    return _aligned(dict(zip(names, values.tolist(), strict=True)), role, labels, notes)


def _label_column(table: Table, side: str, given: Any, known: set[str], taken: int | None) -> int:
    """The column that is headed as in the edge table, or as usual, or that holds known labels."""
    if isinstance(given, str) and key(given) in map(key, table.headings):
        column = table.find(WantedColumn(side, given))
    else:
        column = table.find(WantedColumn(side))
    if column is None:
        others = [c for c in range(min(table.width, 100)) if c != taken]
        column = max(others, key=lambda c: len(known.intersection(table.body.distinct(c))))
        table.guessed(column, side)
    return column


def _aligned(given: dict[str, Any], role: str, labels: Sequence[str], notes: list[str]) -> Any:
    side = SIDES[role]
    names = [label if label in given else tidy(label) for label in labels]
    used = set(names)
    extra = [name for name in given if name not in used]
    twins = twins_between(extra, labels, side)
    if lacking := [name for name in names if name not in given]:
        hint = f" It names {quoted(extra)}, which the graph does not." if extra else ""
        hint = " ".join([hint, *twins])
        raise InputError(f"It has no {role} for the {side} {quoted(lacking)}; add it.{hint}")
    if extra:
        notes.append(f"Ignored {counted(len(extra), side)} not in the graph: {quoted(extra)}.")
    notes += twins
    return [given[name] for name in names]
