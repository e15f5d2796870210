"""Instances from files, DataFrames and NetworkX graphs."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.amounts import read_amounts
from jaxmatch.readers.contents import blaming
from jaxmatch.readers.draft import Column, Draft, Options
from jaxmatch.readers.formats import read_source, refuse_columns
from jaxmatch.readers.grid import counted
from jaxmatch.readers.networks import read_network
from jaxmatch.readers.sources import is_a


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
) -> Instance:
    """Read an instance. Whatever was guessed or ignored is in its `notes`.

    Args:
        path: A file, whose content shows its format: Matrix Market, a KONECT, SNAP or plain edge
            list, or an edge table or matrix in CSV, TSV or xlsx. Text may be gzipped. A DataFrame
            or a NetworkX graph will do as well.
        horizon: Arrivals in one sequence. The rates are rescaled to it.
        rates: In the place of the source's own: a file or DataFrame of types and rates, a mapping
            from labels, one number for each type, or one for all.
        capacities: Likewise, for the bins.
        type_column: A heading, in any letter case, or a number from 1. The default is "type".
        bin_column: Likewise, for "bin".
        rate_column: Likewise, for "rate". It is looked for in `rates` if that is given.
        capacity_column: Likewise, for "capacity".
        mirror: Whether a file that declares itself symmetric gets each edge in both directions.
        header: Whether a table starts with headings, for when its content does not show that.
        sheet: The sheet of a workbook. The default is the first that has the columns.
        encoding: The encoding of files that are not Unicode.
        decimal: "." or ",", for when the numbers do not show it.
        types: The nodes of a NetworkX graph that are types. By default, those whose `bipartite`
            attribute is 0.
    """
    options = Options(
        type_column, bin_column, rate_column, capacity_column, header, sheet, encoding, decimal
    )
    given = {role for role, x in (("rate", rates), ("capacity", capacities)) if x is not None}
    notes: list[str] = []
    with blaming(path):
        found: Draft | Instance
        if is_a(path, "networkx", "Graph"):
            refuse_columns(options, given, "It is a graph")
            found = read_network(path, types, notes)
        elif types is not None:
            raise InputError("`types` is for NetworkX graphs; for a table, give type_column.")
        else:
            found = read_source(path, options, given, notes)
        if isinstance(found, Draft):
            found = _built(found, mirror, horizon if rates is None else 1, notes)
    return amended(found, horizon, rates, capacities, options)


def amended(
    instance: Instance, horizon: int | None, rates: Any, capacities: Any, options: Options
) -> Instance:
    """`instance` with the horizon, rates and capacities that were given apart from it."""
    notes: list[str] = []
    if capacities is not None:
        room = read_amounts(capacities, "capacity", instance.bin_labels, options, notes)
        instance = instance.with_capacities(room)
    if rates is not None:
        values = read_amounts(rates, "rate", instance.type_labels, options, notes)
        instance = instance.with_rates(values, horizon)
    elif horizon is not None and horizon != instance.horizon:
        instance = instance.with_horizon(horizon)
    return dataclasses.replace(instance, notes=(*instance.notes, *notes))


def _built(draft: Draft, mirror: bool, horizon: int | None, notes: list[str]) -> Instance:
    shape = len(draft.type_labels), len(draft.bin_labels)
    check_size("It", types=shape[0], bins=shape[1], edges=len(draft.types))
    if not all(shape):
        raise InputError(f"It is {shape[0]} × {shape[1]}; give at least one type and one bin.")
    matrix = sp.csr_array((np.ones(len(draft.types), bool), (draft.types, draft.bins)), shape)
    if repeats := len(draft.types) - matrix.nnz:
        notes.append(f"Dropped {counted(repeats, 'repeat')} of edges: each counts once.")
    if draft.symmetric and mirror:
        matrix = matrix + matrix.T
        notes.append("It declares itself symmetric, so its edges were mirrored (see --no-mirror).")
    elif draft.symmetric:
        notes.append("It declares itself symmetric, but mirroring is off.")
    instance = Instance.from_matrix(
        matrix,
        draft.rates,
        horizon,
        draft.capacities,
        type_labels=draft.type_labels,
        bin_labels=draft.bin_labels,
    )
    return dataclasses.replace(instance, notes=(*notes, *instance.notes))
