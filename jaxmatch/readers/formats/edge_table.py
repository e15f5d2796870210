"""Tables and lists with one edge a row."""

import itertools
import re
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.readers.column_roles import find_role, suggested_role
from jaxmatch.readers.edges import COLUMN_ROLES, Edges, Request
from jaxmatch.readers.fields import Field, WantedColumn, are_yes_or_no, find, key
from jaxmatch.readers.grid import IsHeader
from jaxmatch.readers.labels import by_number, drop_blanks
from jaxmatch.readers.numbers import INFINITE, is_number
from jaxmatch.readers.options import Ambiguous, Options
from jaxmatch.readers.table import Table, header_test, is_running_index
from jaxmatch.readers.weights import named_weights

MAX_UNNAMED_COLUMNS = 4  # A type, a bin, a weight and a time.
_MEASURE = re.compile(r"\b(weight|value|bid|price|cost|score|count|rating|time|date|timestamp)s?\b")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?")
_PROPER_FRACTION = re.compile(rf"(?!\d+\.0$){_FRACTION.pattern}")  # An id may be written as 8.0.
_WHOLE = re.compile(r"-?\d+(\.0)?")


def edge_header(options: Options) -> IsHeader:
    """A test for the headings of an edge table."""
    return header_test(
        WantedColumn("type", options.type_column), WantedColumn("bin", options.bin_column)
    )


def read_edge_table(table: Table, request: Request) -> Edges:
    """Find the columns of the types and the bins. The others become the edges' `fields`."""
    options = request.options
    sides = [WantedColumn("type", options.type_column), WantedColumn("bin", options.bin_column)]
    # A table that keeps to the usual headings means only those.
    guess = not {"type", "bin"} <= set(map(key, table.headings))
    if guess:
        sides = _unambiguous(table, sides)
    found = [find_role(table.fields, role, request, guess) for role in COLUMN_ROLES]
    found.append(named_weights(table.fields, options))
    if options.weights and found[-1] is None:
        found.append(_last_numbers(table, [field.column for field in found if field], sides))
    extras = [field.column for field in found if field is not None]
    type_column, bin_column = _sides(table, [table.find(wanted) for wanted in sides], extras)
    used = [type_column, bin_column, *extras]
    if len(set(used)) < len(used):
        raise InputError(f"One column is given two meanings; pick another. {table.choices()}.")
    table.drop_total()
    if not table.headings and (options.type_column is None or options.bin_column is None):
        _check_list(table, used)
    # Where cells hold lists, a blank is an empty list.
    columns = {"type": type_column, "bin": bin_column}
    single = {side: c for side, c in columns.items() if not getattr(options, f"split_{side}s")}
    drop_blanks(table, single, request)
    types, type_labels = table.labels(type_column, "type", "type" not in single)
    bins, bin_labels = table.labels(bin_column, "bin", "bin" not in single)
    others = [field for field in table.fields if field.column not in used[:2]]
    if options.layout is None:
        _note_more_bins([f for f in others[:20] if f.column not in used], bin_labels, table)
    edges = Edges(types, bins, type_labels, bin_labels, others, has_other_headings=guess)
    if table.headings:
        return edges
    return edges.in_order("type", by_number(type_labels)).in_order("bin", by_number(bin_labels))


def _last_numbers(table: Table, taken: list[int], sides: list[WantedColumn]) -> Field | None:
    """The last of three free columns, if it holds numbers: with weights, it is not a side."""
    free = [field for field in table.fields if field.column not in taken]
    if len(free) != 3 or any(
        find(free[-1:], WantedColumn(side.role)) or side.given for side in sides
    ):
        return None
    is_plain = all(_may_hold_labels(table, field.column) for field in free[:2])
    return free[-1] if is_plain and all(map(is_number, free[-1].sample())) else None


def _note_more_bins(unused: list[Field], bin_labels: list[str], table: Table) -> None:
    """Point out a column that seems to go on with a list of bins."""
    known = set(bin_labels) if unused else set()
    is_ragged = table.body.widths.min() < table.width
    for field in unused:
        shared = known.intersection(field.sample())
        if shared and (is_ragged or not all(map(is_number, shared))):
            table.notes.append(
                f"Column {field.name} holds bins too; --layout lists would take every cell after "
                "a row's type for a bin."
            )
            return


def _unambiguous(table: Table, sides: list[WantedColumn]) -> list[WantedColumn]:
    """The columns to look for. It is an error if two headings could name the same side."""
    keys = set(map(key, table.headings))
    if {"source", "target", "type"} <= keys and all(side.given is None for side in sides):
        table.notes.append("Took 'source' for the types: beside it, 'type' is the kind of edge.")
        return [WantedColumn("type", "source"), WantedColumn("bin", "target")]
    for side in sides:
        if len(rivals := [name for name in side.names if name in keys]) > 1:
            raise Ambiguous(
                f"Any of the columns {quoted(rivals)} above {table.body.where(0)} may hold the "
                f"{side.role}s.",
                f"Name one with --{side.role}-column.",
                [{f"{side.role}_column": name} for name in rivals],
            )
    return sides


def _sides(table: Table, found: list[int | None], extras: list[int]) -> tuple[int, int]:
    """The columns of the types and the bins. They are guessed only where there is no choice."""
    roles = [role for role, column in zip(("type", "bin"), found, strict=True) if column is None]
    free = [column for column in range(table.width) if column not in (*found, *extras)]
    if roles and not table.headings:
        free = free[: len(roles)]
    elif roles and len(free) <= 20:
        free = _likeliest(table, free, len(roles))
    # Beside a column headed "type" or "bin", one with another heading is not taken for the other.
    has_usual_heading = not {"type", "bin"}.isdisjoint(map(key, table.headings))
    if len(roles) == 1 and has_usual_heading and table.width > 2:
        free = [column for column in free if not table.heading(column)]
    if roles and len(free) != len(roles):
        remedy = " and ".join(f"--{role}-column" for role in roles)
        if len(roles) == 2:
            remedy += ", or --layout"
        layouts = _layouts(table) if "bin" in roles else []
        raise Ambiguous(
            f"No column is headed {' or '.join(map(repr, roles))} above {table.body.where(0)}.",
            f"Give {remedy}. {table.choices()}.",
            [*layouts, *_pairings(table, roles, found)],
        )
    for role, column in zip(roles, free, strict=False):
        table.guessed(column, role)
    type_column, bin_column = (free.pop(0) if column is None else column for column in found)
    return type_column, bin_column


def _likeliest(table: Table, columns: list[int], count: int) -> list[int]:
    """The columns that may hold labels, narrowed or widened to `count` where that is plain."""
    free = [column for column in columns if _may_hold_labels(table, column)]
    if len(free) < count:
        return [column for column in columns if _may_hold_labels(table, column, _PROPER_FRACTION)]
    if len(free) == count + 1 and _is_marks_or_amounts(table.fields[free[-1]]):
        return free[:-1]
    return free


def _layouts(table: Table) -> list[dict[str, Any]]:
    """The other layouts that are worth a try. Lists share labels, or differ in length."""
    top = table.body.take(slice(1000))
    texts = [text for field in table.fields[1:20] for text in field.sample()]
    is_lists = len(set(texts)) < len(texts) or not top.column(table.width - 1).all()
    is_lists &= len(top.distinct(0)) == len(top)
    return [{"layout": "matrix"}, {"layout": "lists"}] if is_lists else [{"layout": "matrix"}]


def _pairings(table: Table, roles: list[str], found: list[int | None]) -> list[dict[str, Any]]:
    """Ways to give the first columns that may hold labels to `roles`, in their order."""
    columns = range(min(table.width, 20))
    free = [c for c in columns if c not in found and _may_hold_labels(table, c, _PROPER_FRACTION)]
    if table.width == 2:
        free = [c for c in columns if c not in found]
    return [
        {f"{role}_column": table.heading(c) or c + 1 for role, c in zip(roles, pair, strict=True)}
        for pair in itertools.combinations(free[: 5 - len(roles)], len(roles))
    ]


def _is_marks_or_amounts(field: Field) -> bool:
    texts = field.sample()
    is_amounts = suggested_role(field.heading) is not None and all(map(is_number, texts))
    return is_amounts or (are_yes_or_no(texts) and set(map(str.casefold, texts)) != {"x", "y"})


def _may_hold_labels(table: Table, column: int, fraction: re.Pattern[str] = _FRACTION) -> bool:
    """False for a column that is empty, is headed like an amount, has fractions or counts rows."""
    texts = table.body.take(slice(1000)).distinct(column)
    heading = key(table.heading(column))
    odd = {text for text in texts if fraction.fullmatch(text) or INFINITE.fullmatch(text)}
    return not (
        not texts
        or heading in ("rate", "capacity")
        or _MEASURE.search(heading.replace("_", " "))
        or (odd and all(map(is_number, set(texts) - odd)))
        or (not heading and table.width > 2 and is_running_index(table.body, column))
    )


def _check_list(table: Table, used: list[int]) -> None:
    """Without headings, refuse what is more likely prose, a matrix or a damaged list."""
    body = table.body
    remedy = "Add the headings type and bin, or give --type-column and --bin-column."
    readings = [*_layouts(table), {"type_column": used[0] + 1, "bin_column": used[1] + 1}]
    signs = body.distinct(1) if body.separator == " " and table.width == 3 else []
    if len(signs) == 1 and not any(map(str.isalnum, signs[0])):  # As in `ann => Mon`.
        readings = [{"separator": f" {signs[0]} "}]
    if table.width > MAX_UNNAMED_COLUMNS:
        cause = f"It has {table.width} columns on {body.where(0)}, unnamed."
        raise Ambiguous(cause, remedy, readings)
    for column in range(table.width):
        texts = body.distinct(column)
        if column in used[:2]:
            # A word among numbers is damage, and so is a fraction where an id belongs.
            words = [text for text in texts if not (text.isdigit() or _WHOLE.fullmatch(text))]
            is_rare = 10 * len(words) < len(texts) or all(map(INFINITE.fullmatch, words))
            odd = words if is_rare else list(filter(_FRACTION.fullmatch, words))
        elif column not in used and body.separator == " ":
            odd = [text for text in texts if text != "{}" and not is_number(text)]
            odd = [] if are_yes_or_no(odd) and not {"x", "y"} & set(odd) else odd
        else:
            continue
        if odd:
            row = (body.column(column) == body.texts.index(odd[0])).argmax()
            cause = f"{quoted(odd[:1])} on {body.where(row)} does not fit a list of edges."
            raise Ambiguous(cause, remedy, readings)
