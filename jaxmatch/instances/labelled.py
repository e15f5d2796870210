"""Graphs that bring their own labels: a DataFrame as a matrix, and pairs of labels as edges."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.alignment import index_order, is_default, is_pandas
from jaxmatch.instances.checks import Labels, clean_ids, clean_labels, on_host, real_array
from jaxmatch.instances.limits import LIMITS
from jaxmatch.instances.twins import twin_notes
from jaxmatch.instances.weights import Listed, is_by_pair

Side = int | Iterable[object] | None
"""The types or the bins of a list of edges: how many they are, or their labels."""


def frame_matrix(
    frame: Any,
    type_labels: Iterable[object] | None,
    bin_labels: Iterable[object] | None,
    notes: list[str],
) -> tuple[np.ndarray, Labels, Labels]:
    """A DataFrame's values and labels. Labels that are given put its own in their order."""
    values = frame.to_numpy()
    if values.dtype == object and all(dtype.kind in "biuf" for dtype in frame.dtypes):
        values = frame.to_numpy(float, na_value=np.nan)
    rows, type_names = _axis(frame.index, type_labels, "rows", "type", notes)
    columns, bin_names = _axis(frame.columns, bin_labels, "columns", "bin", notes)
    return values[rows][:, columns], type_names, bin_names


def pairs_matrix(
    edges: Any, types: Side, bins: Side, notes: list[str]
) -> tuple[sp.coo_array, Labels, Labels]:
    """The matrix and labels of (type, bin) pairs, which hold ids or labels."""
    pairs = _pairs(edges)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError(
            f"The edges have shape {pairs.shape}; give (type, bin) pairs, "
            "or triples with weights=True."
        )
    pairs = pairs.reshape(-1, 2)
    are_labels = pairs.dtype == object
    if not are_labels and not isinstance(types, Iterable) and not isinstance(bins, Iterable):
        pairs = clean_ids(pairs, "edges", 0, max(LIMITS["types"], LIMITS["bins"]))
    places, shape, labels = zip(
        *(
            _named(column, given, side, notes)
            if are_labels or isinstance(given, Iterable)
            else _numbered(column, given, side)
            for column, given, side in zip(pairs.T, (types, bins), ("type", "bin"), strict=True)
        ),
        strict=True,
    )
    return sp.coo_array((np.ones(len(pairs), bool), places), shape=shape), *labels


def split_weights(edges: Any, weights: Any) -> tuple[Any, Any]:
    """Pairs and their weights, from pairs and weights, or from triples if `weights` is True."""
    if isinstance(weights, str):
        raise InputError(
            f"weights is {weights!r}; give the numbers, or use read_instance with weight_column."
        )
    if weights is not True:
        if isinstance(edges, Set) and np.ndim(weights):
            raise InputError("The edges are a set, which has no order; give a list, or triples.")
        is_column = is_pandas(weights, "Series") and not is_by_pair(weights)
        if is_column and is_pandas(edges, "DataFrame") and not is_default(weights.index):
            weights = _beside_rows(weights, edges.index)
        return edges, weights
    if isinstance(edges, Mapping):
        return list(edges), list(edges.values())
    if is_pandas(edges, "DataFrame") and edges.shape[1] == 3:
        return edges.iloc[:, :2], edges.iloc[:, 2]
    if isinstance(edges, Iterator | Set):
        edges = sorted(edges, key=repr) if isinstance(edges, Set) else list(edges)
    triples = edges if isinstance(edges, np.ndarray) else np.asarray(edges, object)
    if triples.size and (triples.ndim != 2 or triples.shape[1] != 3):
        raise InputError(
            f"The edges have shape {triples.shape}; with weights=True, give (type, bin, weight) "
            "triples."
        )
    pairs, values = triples.reshape(-1, 3)[:, :2], triples.reshape(-1, 3)[:, 2]
    # One array of triples holds its ids as floats.
    if pairs.dtype.kind == "f" and (np.abs(pairs) < 2**53).all() and not (pairs % 1).any():
        pairs = pairs.astype(np.int64)
    return pairs, values


def pairs_weights(pairs: sp.coo_array, weights: Any) -> Any:
    """`weights` as `with_weights` takes them, if they are one for each entry of `pairs`."""
    if weights is None or weights is False or is_by_pair(weights):
        return weights
    values = real_array(weights, "weights")
    if values.shape not in ((), (pairs.nnz,)):
        raise InputError(
            f"The weights have shape {values.shape}; give {pairs.nnz:,}, one for each pair."
        )
    return Listed(pairs.row, pairs.col, np.broadcast_to(values, pairs.nnz))


def _beside_rows(weights: Any, rows: Any) -> Any:
    """A Series in the order of a DataFrame's index."""
    if weights.index.equals(rows):
        return weights
    if not weights.index.is_unique or not rows.isin(weights.index).all():
        raise InputError(
            "The index of the weights does not match that of the edges; "
            "give a column of the same DataFrame, or an array in the order of its rows."
        )
    return weights.reindex(rows)


def _axis(
    index: Any, given: Iterable[object] | None, name: str, side: str, notes: list[str]
) -> tuple[Int[np.ndarray, " count"] | slice, Labels]:
    if labels := clean_labels(given, len(index), side):
        if is_default(index):
            return slice(None), labels
        return index_order(index, labels, len(index), name, side, notes), labels
    if is_default(index):
        return slice(None), None
    labels = tuple(map(str, index))
    if len(set(labels)) < len(labels):
        notes.append(f"The labels of the {name} repeat, so the {side}s are numbered from 0.")
        return slice(None), None
    notes += twin_notes(labels, side)
    return slice(None), labels


def _pairs(edges: Any) -> np.ndarray:
    """`edges` as an array, which is of objects if it holds labels."""
    if isinstance(edges, Mapping):
        raise InputError("The edges are a mapping; give (type, bin) pairs, or use read_instance.")
    if isinstance(edges, Iterator | Set):
        # The order of a set of texts changes from run to run, and with it the types' numbers.
        edges = sorted(edges, key=repr) if isinstance(edges, Set) else list(edges)
    if is_pandas(edges, "DataFrame") and [str(h).lower() for h in edges] == ["bin", "type"]:
        edges = edges.iloc[:, ::-1]
    try:
        pairs = np.asarray(edges)
    except TypeError:
        on_host(edges, "edges")
        raise
    except ValueError as error:
        raise InputError("The rows of edges differ in length; make them equal.") from error
    if pairs.dtype.kind not in "UTO":
        return pairs
    pairs = np.asarray(edges, object)
    if all(isinstance(item, numbers.Integral) and abs(int(item)) < 2**63 for item in pairs.flat):
        return pairs.astype(np.int64)
    return pairs


def _numbered(
    column: np.ndarray, count: Any, side: str
) -> tuple[Int[np.ndarray, " edges"], int, Labels]:
    ids = clean_ids(column, f"The {side} of edges", 0, LIMITS[f"{side}s"])
    count = int(ids.max(initial=0)) + 1 if count is None else count
    count = whole_number(f"{side}s", count, 1, LIMITS[f"{side}s"])
    return clean_ids(ids, f"The {side} of edges", 0, count), count, None


def _named(
    column: np.ndarray, given: Side, side: str, notes: list[str]
) -> tuple[Int[np.ndarray, " edges"], int, Labels]:
    items = column.tolist()
    if (blank := next((n for n, item in enumerate(items) if is_blank(item)), None)) is not None:
        raise InputError(f"edges[{blank}] has no {side}; give it one, or leave the pair out.")
    texts = list(map(str, items))
    labels = tuple(dict.fromkeys(texts))
    if isinstance(given, Iterable):
        listed = sorted(given, key=str) if isinstance(given, Set) else list(given)
        labels = clean_labels(listed, len(listed), side) or ()
    elif given is not None and given != len(labels):
        raise InputError(
            f"The edges name {counted(len(labels), side)}, and `{side}s` is {given!r}. "
            f"Leave it out, or give the labels of all {side}s."
        )
    ids = {label: number for number, label in enumerate(labels)}
    if unknown := [text for text in dict.fromkeys(texts) if text not in ids]:
        raise InputError(f"The edges name {quoted(unknown)}, which `{side}s` lacks; add it there.")
    notes += twin_notes(labels, side)
    return np.fromiter(map(ids.__getitem__, texts), np.int32, len(texts)), len(labels), labels


def is_blank(item: object) -> bool:
    """Whether `item` stands for a missing label."""
    if isinstance(item, str):
        return not item.strip()
    return item is None or str(item) in ("nan", "<NA>", "NaT")
