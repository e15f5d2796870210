"""Telling a table's layout: an edge a row, a matrix, or a list of bins a row."""

from jaxmatch.readers.edges import Edges, Request
from jaxmatch.readers.fields import Field, WantedColumn, find, key
from jaxmatch.readers.formats import edge_table, lists, matrix, matrix_detection
from jaxmatch.readers.grid import Grid
from jaxmatch.readers.labels import check_one_separator, with_lists
from jaxmatch.readers.options import NO_COLUMN
from jaxmatch.readers.table import Table


def read_grid(grid: Grid, request: Request) -> Edges:
    """Read cells in the layout that the options name, or else the one that they show."""
    options, notes = request.options, request.notes
    options.refuse(["sides", "types"], "It is a table, whose columns give the sides")
    is_header, header, layout = edge_table.edge_header(options), options.header, options.layout
    if layout is None and options.type_column == NO_COLUMN and options.bin_column is None:
        layout = "matrix"
    sides = {options.type_column, options.bin_column} - {NO_COLUMN}
    if header is None and any(isinstance(side, str) and not side.isdigit() for side in sides):
        header = True
    if layout == "matrix" and header is None and matrix_detection.starts_with_labels(grid):
        header = True
    if layout == "lists":
        return with_lists(lists.read_lists(lists.table_of(grid, header, notes), request), request)
    table = Table.of(grid, is_header, header, notes)
    if layout is None and options.bin_column is None and not is_header(table.headings):
        if lists.has_choices(table):
            return with_lists(lists.read_lists(table, request), request)
        if _looks_like_matrix(table, request):
            layout = "matrix"
    if layout == "matrix":
        return _read_matrix(table, request)
    check_one_separator(table, request)
    return with_lists(edge_table.read_edge_table(table, request), request)


def _looks_like_matrix(table: Table, request: Request) -> bool:
    """Whether a table without known headings is a matrix. If it only might be, a note says so."""
    options = request.options
    cells = _without_rates(table, request)[0] if options.rate_column else table
    if options.type_column is not None or options.weight_column is not None:
        return False
    if matrix_detection.is_matrix(cells) or matrix_detection.has_only_values(cells):
        matrix_detection.check_one_label_column(cells)
        return True
    if options.weights and matrix_detection.is_weight_matrix(table):
        return True
    matrix_detection.note_scores(table)
    return False


def _read_matrix(table: Table, request: Request) -> Edges:
    """Set the rates apart, and put the names of the rows first."""
    names = request.options.type_column
    request.refuse_columns(
        "It is a matrix", ["layout", "type_column"] if table.headings else ["layout"]
    )
    if not table.headings:
        return matrix.read_matrix(table)
    first = 0 if names in (None, NO_COLUMN) else table.find(WantedColumn("type", names))
    table, rates = _without_rates(table, request, first or 0)
    if names == NO_COLUMN or (names is None and matrix_detection.lacks_names(table)):
        table = matrix.with_row_numbers(table)
    return matrix.read_matrix(matrix.without_text_columns(table), rates)


def _without_rates(table: Table, request: Request, first: int = 0) -> tuple[Table, Field | None]:
    """The table without its column of rates, and that column. Column `first` becomes the first."""
    wanted, rates = WantedColumn("rate", request.options.rate_column), None
    if "rate" not in request.overridden or wanted.names[0] in map(key, table.headings):
        rates = find(table.fields, wanted, guess=False)
    kept = dict.fromkeys([first, *range(1, table.width)])
    table.ignore_all_but(kept)
    columns = [column for column in kept if rates is None or column != rates.column]
    is_same = columns == list(range(table.width)) or len(columns) < 2 or not table.headings
    return table if is_same else table.take_columns(columns), rates
