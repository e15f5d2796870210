"""Instances from files, DataFrames, mappings and graphs.

Reading has four steps:

1. `sources` turns the input into text, an array, or a `Grid` of cells.
2. A module of `formats` turns that into `Edges`: (type, bin) entries with their other columns.
3. `column_roles` finds the columns of rates, weights and so on, and builds the instance.
4. `overrides` applies what the user gave separately, such as a file of rates.

Nothing is guessed silently. A guess adds a sentence to `notes`, and input with several plausible
readings raises `Ambiguous`, whose message shows what each option would give.
"""

import io
import os
from collections.abc import Iterable
from typing import Any

from jaxmatch.instances.instance import Instance
from jaxmatch.readers.column_roles import build
from jaxmatch.readers.contents import is_file, naming_source
from jaxmatch.readers.edges import Request
from jaxmatch.readers.formats import read_content
from jaxmatch.readers.formats.edge_table import edge_header
from jaxmatch.readers.options import Ambiguous, Column, Options, with_readings
from jaxmatch.readers.overrides import Overrides
from jaxmatch.readers.sources import is_frame, open_source


def read_instance(
    path: Any,
    *,
    horizon: int | None = None,
    rates: Any = None,
    capacities: Any = None,
    type_column: Column = None,
    bin_column: Column = None,
    rate_column: Column = None,
    capacity_column: Column = None,
    mirror: bool = True,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    types: Iterable[Any] | None = None,
    eligible_column: Column = None,
    layout: str | None = None,
    separator: str | None = None,
    split_types: str | None = None,
    split_bins: str | None = None,
    skip_blanks: bool = False,
    sides: str | None = None,
    weights: bool = False,
    weight_column: Column = None,
    bin_weights: Any = None,
    type_weights: Any = None,
    disposal: bool = False,
    budget_column: Column = None,
    budgets: Any = None,
    schedule: Any = None,
    ranks: bool = False,
    mean_weights: bool = False,
    durations: Any = None,
    duration_column: Column = None,
    duration_law: str | None = None,
    span: float | None = None,
    shifts: Any = None,
    chances: Any = None,
    chance_column: Column = None,
) -> Instance:
    """Read an instance. Whatever was guessed or ignored is in its `notes`.

    Args:
        path: A path, "-" for standard input, or an open file, whose content shows its format.
            Or a DataFrame, a NetworkX graph, an array, or a mapping from types to their bins.
        horizon: Arrivals in one sequence. The rates are rescaled to it.
        rates: In the place of the source's own: a file or DataFrame of types and rates, a mapping
            from labels, one number for each type, or one for all.
        capacities: Likewise, for the bins.
        type_column: A heading, in any letter case, or a number from 1. The default is "type".
            "none" reads a matrix whose rows have no names.
        bin_column: Likewise, for "bin".
        rate_column: Likewise, for "rate". It is looked for in `rates` if that is given.
        capacity_column: Likewise, for "capacity".
        mirror: Whether a file that declares itself symmetric gets each edge in both directions.
        header: Whether a table starts with headings, for when its content does not show that.
        sheet: The sheet of a workbook. The default is the first that has the columns.
        encoding: The encoding of files that are not Unicode.
        decimal: "." or ",", for when the numbers do not show it.
        types: The nodes of a graph that are types. By default, those whose `bipartite` attribute
            is 0.
        eligible_column: The column that says which rows are edges, or "none".
        layout: A table's rows are "edges", those of a "matrix", or "lists" of a type's bins.
        separator: What parts the cells of a text. With ";," either character does.
        split_types: What parts several types in one cell.
        split_bins: Likewise, for bins.
        skip_blanks: Whether to leave out the rows that lack a type or a bin.
        sides: The types of a graph: "NAME=VALUE" of an attribute, the edges' "sources" or
            "targets", the side of each component's "first" node or the "second" side, or "both" to
            have every node on both sides.
        weights: Whether edges are worth the source's own values: those of a matrix, or the column
            or attribute that is headed "weight", or else the one that can hold them.
        weight_column: The column or attribute of the weights. It implies `weights`.
        bin_weights: Factors for the edges of each bin, given as `capacities` are.
        type_weights: Likewise, for each type.
        disposal: Whether a full bin may drop its lightest arrival for a heavier one.
        budget_column: The column of budgets, or "none". With weights, the default is "budget".
        budgets: In the place of the source's own, given as `capacities` are.
        schedule: In the place of rates: a table of rates by period, or what `with_schedule` takes.
        ranks: Whether the weights are ranks, of which 1 is the best. It implies `weights`.
        mean_weights: Whether a repeated edge gets the mean of its weights. It implies `weights`.
        durations: How long each type holds its place, given as `rates` are.
        duration_column: The column or attribute of those. It is looked for in `durations` if that
            is given, and otherwise has no default.
        duration_law: "fixed", the default, or "exponential" if the durations are means.
        span: The length of a sequence in the unit of the durations. By default they count steps.
        shifts: When each bin is open: a table of yes and no by period and bin, or what
            `with_shifts` takes.
        chances: The chance that an offer succeeds: one for all, such as 0.05 or "5%", or what
            `with_chances` takes.
        chance_column: The column or attribute of each edge's chance. There is no default.

    Example:
        >>> import io
        >>> table = io.StringIO("type,bin,ctr\\nshoes,acme,5%\\nshoes,zeta,2%\\nhats,acme,10%\\n")
        >>> ads = jm.read_instance(table, chance_column="ctr", rates={"shoes": 30, "hats": 10})
        >>> ads.bin_labels, ads.chances.tolist(), ads.horizon
        (('acme', 'zeta'), [0.05, 0.02, 0.1], 40)
    """
    types = None if types is None else list(types)
    arguments = locals().copy()
    options = Options(**{name: arguments[name] for name in Options.__annotations__})
    overrides = Overrides(**{name: arguments[name] for name in Overrides._fields})
    overridden = overrides.roles()
    notes: list[str] = []

    def read(content: Any, options: Options) -> Instance:
        request = Request(options, overridden, list(notes))
        if isinstance(found := read_content(content, request), Instance):
            return found
        return build(found, request, mirror, 1 if "rate" in overridden else horizon)

    with naming_source(path, notes):
        content = path
        if is_file(path) or is_frame(path):
            content = open_source(path, options, edge_header(options), notes, arrays=True)
        try:
            instance = read(content, options)
        except Ambiguous as error:
            raise with_readings(error, options, content, read) from None
    return overrides.applied(instance, options).with_name(_file_name(path) or instance.name)


def _file_name(source: Any) -> str:
    """The name of a path or an open file, without its folders. Other sources have none."""
    path = getattr(source, "name", None) if isinstance(source, io.IOBase) else source
    is_path = isinstance(path, str | os.PathLike) and path != "-"
    return os.path.basename(os.fsdecode(path)) if is_path else ""  # type: ignore[arg-type]
