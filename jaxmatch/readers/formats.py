"""Recognising a format by its content."""

from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.readers import coordinates, dense, edge_tables
from jaxmatch.readers.delimited import numbered_lines, split_comments, text_grid
from jaxmatch.readers.draft import Draft, Options
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.sources import is_frame, open_source
from jaxmatch.readers.table import Table
from jaxmatch.readers.writing import is_instance_file, parse_instance_file

_NOT_TABLES = ("<?xml", "<!doctype", "<html", "<graphml", '{"', "{\n", "[{", "[\n", "[[", "graph [")


def read_source(
    source: Any, options: Options, given: set[str], notes: list[str]
) -> Draft | Instance:
    """Read a file or a DataFrame. `given` holds "rate" and "capacity" if those come apart."""
    is_header = edge_tables.edge_header(options)
    content = open_source(source, options, is_header, notes)
    if isinstance(content, Grid):
        return _read_grid(
            content, True if is_frame(source) else options.header, options, given, notes
        )
    comments, body = split_comments(content)
    if (found := _read_fixed(comments, body, notes)) is not None:
        refuse_columns(options, given, "It is not a table")
        return found
    if edge_tables.is_snap(comments):
        grid = text_grid(body, is_header, notes)
        draft = edge_tables.read_edge_table(
            Table.of(grid, is_header, options.header, notes), options, given
        )
        plain = draft.rates is None and draft.capacities is None
        return edge_tables.as_snap(draft, comments, notes) if plain else draft
    return _read_grid(text_grid(content, is_header, notes), options.header, options, given, notes)


def refuse_columns(options: Options, given: set[str], reason: str) -> None:
    """Refuse column options that nothing would use."""
    for role, amount in (("type", "rate"), ("bin", "capacity")):
        for name in (role, amount):
            if amount not in given and getattr(options, f"{name}_column") is not None:
                raise InputError(
                    f"{reason}, so it has no named columns; leave out --{name}-column."
                )


def _read_fixed(comments: list[str], body: str, notes: list[str]) -> Draft | Instance | None:
    """Read the formats that have no columns to choose."""
    if is_instance_file(body):
        return parse_instance_file(body)
    if body[:1000].lstrip().lower().startswith(_NOT_TABLES):
        raise InputError("It is JSON, XML or a web page; give a table or a list of edges.")
    first = next(numbered_lines(body), (1, ""))[1]
    if coordinates.BANNER.match(first) and "matrix " in first.lower()[6:]:
        return coordinates.read_matrix_market(
            first, *split_comments(body.replace(first, "")), notes
        )
    for comment in comments:
        if comment[0] == "%" and coordinates.BANNER.match(comment):
            return coordinates.read_matrix_market(comment, comments, body, notes)
    if comments and coordinates.KONECT.match(comments[0]):
        return coordinates.read_konect(comments, body, notes)
    if coordinates.lacks_only_banner(body):
        return coordinates.read_matrix_market("", comments, body, notes)
    return None


def _read_grid(
    grid: Grid, header: bool | None, options: Options, given: set[str], notes: list[str]
) -> Draft:
    is_header = edge_tables.edge_header(options)
    if header is None and any(
        isinstance(column, str) and not column.isdigit()
        for column in (options.type_column, options.bin_column)
    ):
        header = True
    table = Table.of(grid, is_header, header, notes)
    chosen = options.type_column is not None or options.bin_column is not None
    if not chosen and not is_header(table.headings) and dense.is_matrix(table):
        refuse_columns(options, given, "It is a matrix")
        return dense.read_matrix(table)
    return edge_tables.read_edge_table(table, options, given)
