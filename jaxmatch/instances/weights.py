"""Validation of weights and other numbers on the edges, in every form that they are given in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import owners_of
from jaxmatch.common.wording import counted
from jaxmatch.instances.alignment import aligned, frame_order, ids_of, is_default, is_pandas
from jaxmatch.instances.checks import Labels, name_of, one_each, real_array, shown

REPEATED = "The weights list"


class Listed(NamedTuple):
    """Weights at listed places, of which some may repeat and some may be no edge."""

    types: Int[np.ndarray, " entries"]
    bins: Int[np.ndarray, " entries"]
    weights: Float[np.ndarray, " entries"]


class Graph(NamedTuple):
    """The edges, the labels by which numbers find them, and what one such number is called."""

    matrix: sp.csr_array
    type_labels: Labels
    bin_labels: Labels
    noun: str = "weight"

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
        factors.append(_checked(of_edges(graph, weights, notes), graph))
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


def of_edges(graph: Graph, given: Any, notes: list[str]) -> Float[np.ndarray, " edges"]:
    """A number for each edge, from any form that `Instance.with_weights` takes."""
    matrix, name = graph.matrix, f"{graph.noun}s"
    types, bins = matrix.shape
    if isinstance(given, bool | np.bool_):
        raise InputError(f"{name} is {given!r}, but there are no values to take; give them.")
    if isinstance(given, Listed):
        return _placed(graph, given, np.nan, notes)
    if is_by_pair(given):
        return _placed(graph, _by_pair(graph, given), np.nan, notes)
    if sp.issparse(given):
        _require_shape(given.shape, graph)
        entries = sp.coo_array(given)
        listed = Listed(entries.row, entries.col, real_array(entries.data, name))
        return _placed(graph, listed, 0.0, notes)
    if is_pandas(given, "DataFrame"):
        rows = frame_order(given.index, graph.type_labels, types, name, "type", notes)
        columns = frame_order(given.columns, graph.bin_labels, bins, name, "bin", notes)
        given = given.iloc[rows].iloc[:, columns]
    elif is_pandas(given, "Series") and not is_default(given.index):
        return _placed(graph, _by_pair(graph, given), np.nan, notes)
    values = real_array(given, name)
    if values.shape in ((), (matrix.nnz,)):
        return np.broadcast_to(values, matrix.nnz)
    _require_shape(values.shape, graph)
    return values[owners_of(matrix.indptr), matrix.indices]


def _require_shape(shape: tuple[int, ...], graph: Graph) -> None:
    matrix, noun = graph.matrix, graph.noun
    if shape != matrix.shape:
        by_node = " One for each bin goes in bin_weights, and one for each type in type_weights."
        raise InputError(
            f"The {noun}s have shape {shape}; give a matrix of shape {matrix.shape}, or one {noun} "
            f"for each of {counted(matrix.nnz, 'edge')}.{by_node * (noun == 'weight')}"
        )


def _by_pair(graph: Graph, given: Any) -> Listed:
    pairs, values = zip(*given.items(), strict=True) if len(given) else ((), ())
    name = f"{graph.noun}s"
    if odd := [pair for pair in pairs if not (isinstance(pair, tuple) and len(pair) == 2)]:
        by_node = ", or use bin_weights or type_weights" * (graph.noun == "weight")
        raise InputError(
            f"The {name} have the key {odd[0]!r}; give (type, bin) pairs as keys{by_node}."
        )
    types, bins = graph.matrix.shape
    return Listed(
        ids_of([pair[0] for pair in pairs], graph.type_labels, types, name, "type"),
        ids_of([pair[1] for pair in pairs], graph.bin_labels, bins, name, "bin"),
        real_array(values, name),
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
        raise _refusal(f"the edge of {graph.edge_name(edges[bad])}", values[bad], graph.noun)
    weights[edges] = values
    if (clash := np.flatnonzero(weights[edges] != values)).size:
        edge = edges[clash[0]]
        raise InputError(
            f"The edge of {graph.edge_name(edge)} has two {graph.noun}s, {values[clash[0]]:.15g} "
            f"and {weights[edge]:.15g}. Keep one, or put their sum or mean in their place."
        )
    if repeats := int((np.bincount(edges) > 1).sum()):
        notes.append(
            f"The {graph.noun}s list {counted(repeats, 'edge')} more than once, with equal "
            f"{graph.noun}s, which were not added up."
        )
    return weights


def _checked(weights: Float[np.ndarray, " edges"], graph: Graph) -> Float[np.ndarray, " edges"]:
    if (bad := _first_bad(weights)) is not None:
        raise _refusal(f"the edge of {graph.edge_name(bad)}", weights[bad])
    return weights


def _first_bad(values: Float[np.ndarray, " count"]) -> int | None:
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    return int(bad[0]) if bad.size else None


def _refusal(owner: str, value: float, noun: str = "weight") -> InputError:
    remedy = f"give a finite {noun} of 0 or more"
    if value < 0 and noun == "weight":
        remedy += ". Weights are gains: subtract costs from a reward, and drop what stays negative"
    return InputError(f"The {noun} of {owner} is {shown(value)}; {remedy}.")
