"""Validation of the arrays that describe an instance."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmatch.common.errors import InputError, refuse_traced, whole_number
from jaxmatch.common.wording import counted
from jaxmatch.instances.alignment import is_pandas
from jaxmatch.instances.limits import LIMITS, MAX_CAPACITY, check_size

TRACED_REMEDIES = {
    "rates": "Use pure.with_rates(pure.problem(instance), rates).",
    "schedule's rates": "Only constant rates can be traced, by pure.with_rates.",
    "arrivals": "Use pure.matching or pure.optimum.",
    "log": "Use pure.rollout and pure.optimum.",
}
STACK = "Only rates can be traced, by pure.with_rates. Map over pure.stack(instances) for the rest."

Labels = tuple[str, ...] | None
RESCALED = "The rates sum to"


def on_host(values: Any, name: str) -> None:
    """Refuse traced `values`, and name the pure function that takes them."""
    refuse_traced(f"the {name}", values, TRACED_REMEDIES.get(name, STACK))


def nonzero_entries(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, column and value of each edge of a matrix. A masked cell is none."""
    if sp.issparse(matrix):
        check_size("The matrix", edges=int(matrix.nnz))
        entries = sp.coo_array(matrix)
        rows, columns, values = (a[entries.data != 0] for a in (*entries.coords, entries.data))
    else:
        matrix = np.asarray(np.ma.filled(matrix, 0))
        check_size("The matrix", edges=int(np.count_nonzero(matrix)))
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"The matrix has {'NaN' if np.isnan(values[bad[0]]) else values[bad[0]]} at row "
            f"{rows[bad[0]]}, column {columns[bad[0]]}; write 0 for no edge and 1 for an edge."
        )
    return rows, columns, values


def clean_matrix(matrix: Any) -> sp.csr_array:
    """A sorted boolean copy of `matrix`, with no stored zero and no repeated entry."""
    if not sp.issparse(matrix):
        try:
            matrix = np.asanyarray(matrix)
        except TypeError:
            on_host(matrix, "matrix")
            raise
        except ValueError as error:
            raise InputError("The matrix has rows of different lengths; pad them.") from error
    if matrix.ndim != 2:
        raise InputError(
            f"The matrix has shape {matrix.shape}; give two axes, types as rows, bins as columns."
        )
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"The matrix holds {matrix.dtype} values; give numbers or booleans.")
    types, bins = matrix.shape
    check_size("The matrix", types=types, bins=bins)
    if types == 0 or bins == 0:
        raise InputError(f"The matrix is {types} × {bins}; give at least one type and one bin.")
    rows, columns, _ = nonzero_entries(matrix)
    places = rows.astype(np.int32), columns.astype(np.int32)
    clean = sp.csr_array((np.ones(len(rows), bool), places), shape=matrix.shape)
    clean.sum_duplicates()
    return clean


def clean_labels(labels: Iterable[object] | None, count: int, side: str) -> Labels:
    """`labels` as distinct strings, one for each of `count` types or bins."""
    if labels is None:
        return None
    texts = tuple(map(str, labels))
    if len(texts) != count:
        raise InputError(
            f"Got {counted(len(texts), f'{side} label')}; give {count:,}, one per {side}."
        )
    if len(set(texts)) != count:
        repeated = Counter(texts).most_common(1)[0][0]
        raise InputError(f"The {side} label {repeated!r} is repeated; make each one distinct.")
    return texts


def clean_rates(
    rates: ArrayLike | None, horizon: int | None, count: int, labels: Labels = None
) -> tuple[Float[np.ndarray, " types"], int, tuple[str, ...]]:
    """Rates that sum to the horizon, the horizon, and a note if rounding it moved them."""
    values = one_each(1.0 if rates is None else rates, count, "rates", "type")
    if (bad := np.flatnonzero(~np.isfinite(values) | (values < 0))).size:
        raise InputError(
            f"The rate of type {name_of(bad[0], labels)} is {values[bad[0]]}; "
            "give a finite rate of 0 or more."
        )
    if not values.any():
        raise InputError("Every rate is 0, so nothing arrives; give one type a positive rate.")
    with np.errstate(over="ignore"):
        total = float(values.sum())
    notes: tuple[str, ...] = ()
    if horizon is None:
        check_size("The sum of the rates", arrivals=total)
        horizon = int(total + 0.5)
        if horizon == 0:
            raise InputError(f"The rates sum to {total:g}, which rounds to 0; give a horizon.")
        if abs(total - horizon) > 1e-6 * horizon:
            notes = (f"{RESCALED} {total:g} and were scaled to a horizon of {horizon}.",)
    horizon = whole_number("The horizon", horizon, 1, LIMITS["arrivals"])
    if abs(total - horizon) > 1e-12 * horizon:
        values /= values.max()
        values *= horizon / values.sum()
    return values, horizon, notes


def clean_capacities(
    capacities: ArrayLike | None, count: int, labels: Labels
) -> Int[np.ndarray, " bins"]:
    """One whole capacity for each bin."""
    values = one_each(1 if capacities is None else capacities, count, "capacities", "bin")
    whole = (values >= 0) & (values <= MAX_CAPACITY) & (values == np.floor(values))
    if (bad := np.flatnonzero(~whole)).size:
        raise InputError(
            f"The capacity of bin {name_of(bad[0], labels)} is {values[bad[0]]:g}; "
            f"give a whole number from 0 to {MAX_CAPACITY:,}."
        )
    return values.astype(np.int64)


def clean_ids(ids: ArrayLike, name: str, least: int, count: int) -> Int[np.ndarray, "..."]:
    """`ids` as int32, checked on the host because JAX would wrap or clamp them in silence."""
    try:
        values = np.asarray(ids)
    except TypeError:
        on_host(ids, name)
        raise
    except ValueError as error:
        raise InputError(f"The rows of {name} differ in length; make them equal.") from error
    if values.size == 0:
        return values.astype(np.int32)
    if values.dtype.kind not in "iu":
        raise InputError(f"{name} holds {values.dtype} values; give integer ids.")
    if values.min() < least or values.max() >= count:
        place = tuple(np.argwhere((values < least) | (values >= count))[0].tolist())
        raise InputError(
            f"{name}{list(place)} is {values[place]}; give an id from {least} to {count - 1}."
        )
    return values.astype(np.int32, copy=False)


def real_array(values: Any, name: str) -> Float[np.ndarray, "..."]:
    """`values` as float64, with NaN for what is missing. It may share their memory."""
    try:
        if is_pandas(values, "Series") or is_pandas(values, "DataFrame"):
            cells, is_missing = values.to_numpy(), values.isna().to_numpy()
            values = np.where(is_missing, np.nan, cells) if cells.dtype == object else cells
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        on_host(values, name)
        raise InputError(f"The {name} are not real numbers ({error}); give a list.") from error


def one_each(values: ArrayLike, count: int, name: str, side: str) -> Float[np.ndarray, " count"]:
    """One number for each of `count` types or bins, from as many or from one for all."""
    array = real_array(values, name)
    if array.shape not in ((), (count,)):
        raise InputError(f"The {name} have shape {array.shape}; give {count:,}, one per {side}.")
    return np.broadcast_to(array, count).copy()


def name_of(index: int, labels: Sequence[str] | None) -> str:
    """A type or bin, as a message names it."""
    return str(index) if labels is None else repr(labels[index])


def shown(value: float) -> str:
    """A number that was refused, as a message gives it."""
    return "missing" if np.isnan(value) else f"{value:g}"
