"""Telling a table's layout: an edge a row, a matrix, or a list of bins a row."""

from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.formats import edge_table, lists, matrix, matrix_signs
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.labels import check_one_separator, with_lists
from jaxmatch.readers.table import Table


def read_grid(grid: Grid, request: Request) -> Edges:
    """Read cells in the layout that the options name, or else the one that they show."""
    options, notes = request.options, request.notes
    options.refuse(["sides", "types"], "It is a table, whose columns give the sides")
    is_header, header, layout = edge_table.edge_header(options), options.header, options.layout
    sides = (options.type_column, options.bin_column)
    if header is None and any(isinstance(side, str) and not side.isdigit() for side in sides):
        header = True
    if layout == "matrix" and header is None and matrix_signs.starts_with_labels(grid):
        header = True
    if layout == "lists":
        return with_lists(lists.read_lists(lists.table_of(grid, header, notes), request), request)
    table = Table.of(grid, is_header, header, notes)
    if layout is None and options.bin_column is None and not is_header(table.headings):
        if lists.has_choices(table):
            return with_lists(lists.read_lists(table, request), request)
        is_named = options.type_column is not None or options.weight_column is not None
        if not is_named and matrix_signs.is_matrix(table):
            matrix_signs.check_one_label_column(table)
            layout = "matrix"
        elif not is_named and options.weights and matrix_signs.is_weight_matrix(table):
            layout = "matrix"
        elif not is_named:
            matrix_signs.note_scores(table)
    if layout == "matrix":
        names = options.type_column if table.headings else None
        request.refuse_columns("It is a matrix", ["layout", *["type_column"] * (names is not None)])
        return matrix.read_matrix(matrix.without_remarks(table, names))
    check_one_separator(table, request)
    return with_lists(edge_table.read_edge_table(table, request), request)
