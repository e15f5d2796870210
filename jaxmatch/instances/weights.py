"""Validation of weights and budgets, in every form that they are given in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import owners_of
from jaxmatch.common.wording import counted
from jaxmatch.instances.alignment import aligned, frame_order, ids_of, is_default, is_pandas
from jaxmatch.instances.checks import Labels, name_of, one_each, real_array

REPEATED = "The weights list"


class Listed(NamedTuple):
    """Weights at listed places, of which some may repeat and some may be no edge."""

    types: Int[np.ndarray, " entries"]
    bins: Int[np.ndarray, " entries"]
    weights: Float[np.ndarray, " entries"]


class Graph(NamedTuple):
    """The edges to be weighed, and the labels by which weights find them."""

    matrix: sp.csr_array
    type_labels: Labels
    bin_labels: Labels

    def edge_name(self, edge: int) -> str:
        """An edge, as a message names it."""
        type_ = name_of(int(owners_of(self.matrix.indptr)[edge]), self.type_labels)
        return f"type {type_} and bin {name_of(self.matrix.indices[edge], self.bin_labels)}"


def clean_weights(
    graph: Graph, weights: Any, bin_weights: Any, type_weights: Any, notes: list[str]
) -> Float[np.ndarray, " edges"] | None:
    """For each edge the product of the weights that are given, or None if none is."""
    matrix = graph.matrix
    factors = []
    if weights is not None:
        factors.append(_checked(_of_edges(graph, weights, notes), graph))
    for given, side, labels, count, ends in (
        (bin_weights, "bin", graph.bin_labels, matrix.shape[1], matrix.indices),
        (type_weights, "type", graph.type_labels, matrix.shape[0], owners_of(matrix.indptr)),
    ):
        if given is not None:
            name = f"{side} weights"
            values = one_each(aligned(given, labels, count, name, side, notes), count, name, side)
            if (bad := _first_bad(values)) is not None:
                raise _refusal(f"{side} {name_of(bad, labels)}", values[bad])
            factors.append(values[ends])
    with np.errstate(over="ignore", invalid="ignore"):
        return _checked(np.prod(factors, axis=0), graph) if factors else None


def clean_budgets(
    budgets: Any, labels: Labels, count: int, notes: list[str]
) -> Float[np.ndarray, " bins"] | None:
    """One budget for each bin, or None if every one is infinite."""
    given = aligned(budgets, labels, count, "budgets", "bin", notes)
    values = one_each(given, count, "budgets", "bin")
    if (bad := np.flatnonzero(~(values >= 0))).size:
        raise InputError(
            f"The budget of bin {name_of(bad[0], labels)} is {_shown(values[bad[0]])}; "
            "give 0 or more, or inf for no budget."
        )
    return None if np.isinf(values).all() else values


def is_by_pair(weights: Any) -> bool:
    """Whether `weights` has (type, bin) pairs as its keys."""
    return isinstance(weights, Mapping) or (
        is_pandas(weights, "Series") and weights.index.nlevels > 1
    )


def is_constant_within(
    weights: Float[np.ndarray, " edges"], ends: Int[np.ndarray, " edges"]
) -> bool:
    """Whether all the edges that share an end weigh the same."""
    one = np.zeros(ends.max(initial=0) + 1)
    one[ends] = weights
    return bool((one[ends] == weights).all())


def _of_edges(graph: Graph, weights: Any, notes: list[str]) -> Float[np.ndarray, " edges"]:
    matrix = graph.matrix
    types, bins = matrix.shape
    if isinstance(weights, bool | np.bool_):
        raise InputError(f"weights is {weights!r}, but there are no values to take; give them.")
    if isinstance(weights, Listed):
        return _placed(graph, weights, np.nan, notes)
    if is_by_pair(weights):
        return _placed(graph, _by_pair(graph, weights), np.nan, notes)
    if sp.issparse(weights):
        _require_shape(weights.shape, matrix)
        entries = sp.coo_array(weights)
        listed = Listed(entries.row, entries.col, real_array(entries.data, "weights"))
        return _placed(graph, listed, 0.0, notes)
    if is_pandas(weights, "DataFrame"):
        rows = frame_order(weights.index, graph.type_labels, types, "weights", "type", notes)
        columns = frame_order(weights.columns, graph.bin_labels, bins, "weights", "bin", notes)
        weights = weights.iloc[rows].iloc[:, columns]
    elif is_pandas(weights, "Series") and not is_default(weights.index):
        return _placed(graph, _by_pair(graph, weights), np.nan, notes)
    values = real_array(weights, "weights")
    if values.shape in ((), (matrix.nnz,)):
        return np.broadcast_to(values, matrix.nnz)
    _require_shape(values.shape, matrix)
    return values[owners_of(matrix.indptr), matrix.indices]


def _require_shape(shape: tuple[int, ...], matrix: sp.csr_array) -> None:
    if shape != matrix.shape:
        raise InputError(
            f"The weights have shape {shape}; give a matrix of shape {matrix.shape}, or one weight "
            f"for each of {counted(matrix.nnz, 'edge')}. One for each bin goes in bin_weights, and "
            "one for each type in type_weights."
        )


def _by_pair(graph: Graph, weights: Any) -> Listed:
    pairs, values = zip(*weights.items(), strict=True) if len(weights) else ((), ())
    if odd := [pair for pair in pairs if not (isinstance(pair, tuple) and len(pair) == 2)]:
        raise InputError(
            f"The weights have the key {odd[0]!r}; give (type, bin) pairs as keys, "
            "or use bin_weights or type_weights."
        )
    types, bins = graph.matrix.shape
    return Listed(
        ids_of([pair[0] for pair in pairs], graph.type_labels, types, "weights", "type"),
        ids_of([pair[1] for pair in pairs], graph.bin_labels, bins, "weights", "bin"),
        real_array(values, "weights"),
    )


def _placed(
    graph: Graph, listed: Listed, absent: float, notes: list[str]
) -> Float[np.ndarray, " edges"]:
    """The listed weights in the order of the edges, and `absent` for an edge without one."""
    matrix = graph.matrix
    weights = np.full(matrix.nnz, absent)
    if not matrix.nnz:
        return weights
    cells = owners_of(matrix.indptr).astype(np.int64) * matrix.shape[1] + matrix.indices
    wanted = listed.types.astype(np.int64) * matrix.shape[1] + listed.bins
    places = np.searchsorted(cells, wanted).clip(max=matrix.nnz - 1)
    is_edge = cells[places] == wanted
    edges, values = places[is_edge], listed.weights[is_edge]
    if (bad := _first_bad(values)) is not None:
        raise _refusal(f"the edge of {graph.edge_name(edges[bad])}", values[bad])
    weights[edges] = values
    if (clash := np.flatnonzero(weights[edges] != values)).size:
        edge = edges[clash[0]]
        raise InputError(
            f"The edge of {graph.edge_name(edge)} has two weights, {values[clash[0]]:.15g} and "
            f"{weights[edge]:.15g}. Keep one, or put their sum or mean in their place."
        )
    if repeats := int((np.bincount(edges) > 1).sum()):
        notes.append(
            f"{REPEATED} {counted(repeats, 'edge')} more than once, with equal weights, "
            "which were not added up."
        )
    return weights


def _checked(weights: Float[np.ndarray, " edges"], graph: Graph) -> Float[np.ndarray, " edges"]:
    if (bad := _first_bad(weights)) is not None:
        raise _refusal(f"the edge of {graph.edge_name(bad)}", weights[bad])
    return weights


def _first_bad(values: Float[np.ndarray, " count"]) -> int | None:
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    return int(bad[0]) if bad.size else None


def _refusal(owner: str, value: float) -> InputError:
    remedy = "give a finite weight of 0 or more"
    if value < 0:
        remedy += ". Weights are gains: subtract costs from a reward, and drop what stays negative"
    return InputError(f"The weight of {owner} is {_shown(value)}; {remedy}.")


def _shown(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:g}"
