"""The linear programs that are small enough to write out, solved by HiGHS."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.threads import interruptible


class Solution(NamedTuple):
    """An optimal point, and what one more unit of each row's limit would add to its value."""

    values: Float[np.ndarray, " columns"]
    duals: Float[np.ndarray, " rows"]


class Duals(NamedTuple):
    """What the basic program would gain from one more place in a bin, and from more budget."""

    places: Float[np.ndarray, " bins"]
    budgets: Float[np.ndarray, " bins"]


def basic(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """The heaviest fractional matching within the rates, the capacities and the budgets."""
    return within_limits(instance, _basic(instance).values)


def basic_duals(instance: Instance) -> Duals:
    """The bins' side of an optimal dual solution of the basic program."""
    places, shares = np.split(_basic(instance).duals[instance.types :], [instance.bins])
    budgets = np.zeros(instance.bins)
    if instance.budgets is not None:
        budgets[np.isfinite(instance.budgets)] = shares / _scale(_bids(instance))
    return Duals(places, budgets)


def jaillet_lu(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """The basic program with Σ (2x − rate)⁺ ≤ 1 − ln 2 + 1/horizon at every bin.

    Each edge is split in two: a part of at most half its type's rate, and an overflow.
    """
    if instance.has_capacities or instance.budgets is not None:
        raise InputError(
            "The guide 'jaillet-lu' needs every bin to have capacity 1, and no budget. "
            "Use statistics or basic."
        )
    rows, limits = degree_rows(instance)
    allowance = 1 - math.log(2) + (0 if arrivals == "poisson" else 1 / instance.horizon)
    parts = maximise(
        np.tile(instance.edge_weights, 2),
        sp.block_array([[rows, rows], [None, incidence(instance.edge_bins, instance.bins)]]),
        np.concatenate([limits, np.full(instance.bins, allowance / 2)]),
        np.concatenate([instance.rates[instance.edge_types] / 2, np.full(instance.edges, np.inf)]),
    ).values
    return within_limits(instance, parts[: instance.edges] + parts[instance.edges :])


def within_limits(
    instance: Instance, values: Float[np.ndarray, " edges"]
) -> Float[np.ndarray, " edges"]:
    """`values`, scaled down wherever they pass a rate, a capacity or a budget."""
    values = np.maximum(values, 0)
    sides: list[tuple] = [
        (instance.edge_types, 1, instance.rates),
        (instance.edge_bins, instance._edge_chances, instance.capacities),
    ]
    if instance.budgets is not None:
        sides.append((instance.edge_bins, _bids(instance), instance.budgets))
    for owners, costs, limits in sides:
        totals = np.bincount(owners, values * costs, len(limits))
        scales = np.divide(limits, totals, out=np.ones(len(limits)), where=totals > limits)
        values = values * scales[owners]
    return values


def incidence(
    owners: Int[np.ndarray, " columns"],
    count: int,
    entries: Float[np.ndarray, " columns"] | None = None,
) -> sp.coo_array:
    """A row for each of `count` owners, with `entries`, by default 1, in its columns."""
    columns = len(owners)
    entries = np.ones(columns) if entries is None else entries
    return sp.coo_array((entries, (owners, np.arange(columns))), shape=(count, columns))


def degree_rows(instance: Instance) -> tuple[sp.coo_array, Float[np.ndarray, " types+bins"]]:
    """The rows that keep types within their rates and bins within their capacities."""
    types = incidence(instance.edge_types, instance.types)
    bins = incidence(instance.edge_bins, instance.bins, instance._edge_chances)
    return sp.vstack([types, bins]), np.concatenate([instance.rates, instance.capacities])


def maximise(
    worth: Float[np.ndarray, " columns"],
    rows: sp.sparray,
    limits: Float[np.ndarray, " rows"],
    caps: Float[np.ndarray, " columns"] | float = np.inf,
) -> Solution:
    """A vertex x of largest `worth @ x`, with `rows @ x ≤ limits` and 0 ≤ x ≤ `caps`."""
    from scipy.optimize import linprog

    if len(worth) == 0:
        return Solution(np.zeros(0), np.zeros(len(limits)))
    bounds, scale = np.stack(np.broadcast_arrays(0 * worth, caps), axis=1), _scale(worth)
    result = interruptible(
        lambda: linprog(-worth / scale, rows, limits, bounds=bounds, method="highs-ipm")
    )
    if not result.success:
        raise InputError(f"HiGHS did not solve the guide: {result.message} Use guide=statistics.")
    return Solution(result.x, np.maximum(-result.ineqlin.marginals, 0) * scale)


def _basic(instance: Instance) -> Solution:
    (rows, limits), weights = degree_rows(instance), _bids(instance)
    if instance.budgets is not None:
        finite, scale = np.isfinite(instance.budgets), _scale(weights)
        spending = sp.csr_array(incidence(instance.edge_bins, instance.bins) * (weights / scale))
        rows = sp.vstack([rows, spending[finite]])
        limits = np.concatenate([limits, instance.budgets[finite] / scale])
    return maximise(weights, rows, limits)


def _bids(instance: Instance) -> Float[np.ndarray, " edges"]:
    """What an offer along each edge earns on average."""
    return instance.edge_weights * instance._edge_chances


def _scale(weights: Float[np.ndarray, " items"]) -> float:
    """A unit in the middle of the weights' range, since the tolerances of HiGHS are absolute."""
    positive = weights[weights > 0]
    if not positive.size:
        return 1.0
    return max(math.sqrt(positive.min() * positive.max()), positive.max() / 1e6)
