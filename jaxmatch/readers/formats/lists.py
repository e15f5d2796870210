"""Tables with a row for each type, which lists its bins: a column for each choice."""

import dataclasses

import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.amounts import label_amounts
from jaxmatch.readers.column_roles import find_role
from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Numbers, WantedColumn, are_yes_or_no, key
from jaxmatch.readers.grid import Grid, in_order_of_appearance
from jaxmatch.readers.labels import drop_blanks
from jaxmatch.readers.numbers import is_number
from jaxmatch.readers.options import Ambiguous
from jaxmatch.readers.table import KNOWN_HEADINGS, Table, choice_columns
from jaxmatch.readers.weights import named_weights


def has_choices(table: Table) -> bool:
    """Whether several columns are headed like "1st choice", and hold labels."""
    columns = choice_columns(table.headings)[:20]
    if len(columns) < 2:
        return False
    top = table.body.take(slice(1000)).take_columns(columns)
    rows = [list(filter(None, top.row(row))) for row in range(len(top))]
    texts = list({text for row in rows for text in row})
    if all(map(is_number, texts)):
        # Scores have fractions, or repeat within a row. Numbered bins do neither.
        repeats = sum(len(set(row)) < len(row) for row in rows)
        if 2 * repeats > len(rows) or not all(t.removesuffix(".0").isdigit() for t in texts):
            return False
    return not are_yes_or_no(texts)


def table_of(grid: Grid, header: bool | None, notes: list[str]) -> Table:
    """The table of a grid whose rows may differ in length."""
    first = grid.row(0)
    is_named = grid.headed or key(first[0]) in KNOWN_HEADINGS or len(choice_columns(first)) > 0
    if header is None and not is_named and grid.widths[0] < grid.widths.max():
        header = False
    width = int(grid.widths.max())
    if header is False:
        return Table(grid, [], width, notes)
    if (header or is_named) and len(first) < width:
        return Table(grid.take(slice(1, None)), first + [""] * (width - len(first)), width, notes)
    return Table.of(grid, lambda row: False, True if is_named else header, notes)


def read_lists(table: Table, request: Request) -> Edges:
    """Read the bins from the columns of choices, or else from all that have no other use."""
    request.options.refuse(["bin_column"], "Its bins stand in several columns")
    fields = table.fields
    roles = [find_role(fields, role, request, False) for role in ("rate", "eligible")]
    roles.append(named_weights(fields, request.options))
    free = [field.column for field in fields if field not in roles]
    chosen = choice_columns(table.headings)
    type_column = _type_column(table, sorted({*free} - {*chosen}), bool(chosen), request)
    chosen = [column for column in chosen or free if column != type_column]
    drop_blanks(table, {"type": type_column}, request)
    types, type_labels = table.labels(type_column, "type")
    rows, columns, codes = table.body.filled()
    rows, columns, codes = (array[np.isin(columns, chosen)] for array in (rows, columns, codes))
    if not len(rows):
        raise InputError("No row lists a bin; check the separator.")
    bins, codes, _ = in_order_of_appearance(codes)
    bin_labels = [table.body.texts[code] for code in codes.tolist()]
    used = {type_column, *chosen}
    request.notes.append("Read each row as a type and the list of its bins, in no order.")
    listed = {type_labels[n] for n in np.unique(types[rows]).tolist()}
    if alone := sorted((set(type_labels) - listed).intersection(bin_labels)):
        request.notes.append(f"Took {quoted(alone)} for types too, since each starts a row.")
    of_nodes = None
    if roles[0] is not None:  # A type that lists no bin has no entry to hold its rate.
        field = table.fields[roles[0].column]
        rates = label_amounts(
            field, "rate", types, type_labels, request.options.decimal, request.notes
        )
        by_type = Numbers(rates, np.unique(types, return_index=True)[1], field.where)
        of_nodes = {"type": [dataclasses.replace(field, rows=by_type)], "bin": []}
        used.add(field.column)
    others = [field.take(rows) for field in table.fields if field.column not in used]
    return Edges(types[rows], bins, type_labels, bin_labels, others, of_nodes)


def _type_column(table: Table, free: list[int], has_choices: bool, request: Request) -> int:
    if (column := table.find(WantedColumn("type", request.options.type_column))) is not None:
        return column
    if has_choices and len(free) > 1:
        raise Ambiguous(
            f"No column is headed 'type' above {table.body.where(0)}.",
            f"Give --type-column. {table.choices()}.",
            [{"type_column": table.heading(column) or column + 1} for column in free[:20]],
        )
    if not free:
        raise InputError("It has no column for the types; put one before the choices.")
    table.guessed(free[0], "type")
    return free[0]
