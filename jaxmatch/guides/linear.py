"""The linear programs that are small enough to write out, solved by HiGHS."""

import math

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.instance import Instance


def basic(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """The largest fractional matching: no type exceeds its rate, and no bin its capacity."""
    rows, limits = _degree_rows(instance)
    return within_limits(instance, _maximise(rows, limits, np.full(instance.edges, np.inf)))


def jaillet_lu(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """The basic program with Σ (2x − rate)⁺ ≤ 1 − ln 2 + 1/horizon at every bin.

    Each edge is split in two: a part of at most half its type's rate, and an overflow.
    """
    if instance.has_capacities:
        raise InputError(
            "The guide 'jaillet-lu' needs every bin to have capacity 1. "
            "Use statistics, basic or natural."
        )
    rows, limits = _degree_rows(instance)
    allowance = 1 - math.log(2) + (1 / instance.horizon if arrivals == "iid" else 0)
    parts = _maximise(
        sp.block_array([[rows, rows], [None, _incidence(instance.edge_bins, instance.bins)]]),
        np.concatenate([limits, np.full(instance.bins, allowance / 2)]),
        np.concatenate([instance.rates[instance.edge_types] / 2, np.full(instance.edges, np.inf)]),
    )
    return within_limits(instance, parts[: instance.edges] + parts[instance.edges :])


def within_limits(
    instance: Instance, values: Float[np.ndarray, " edges"]
) -> Float[np.ndarray, " edges"]:
    """`values`, scaled down at every type above its rate and every bin above its capacity."""
    values = np.maximum(values, 0)
    sides = (instance.edge_types, instance.rates), (instance.edge_bins, instance.capacities)
    for owners, limits in sides:
        totals = np.bincount(owners, values, len(limits))
        scales = np.divide(limits, totals, out=np.ones(len(limits)), where=totals > limits)
        values = values * scales[owners]
    return values


def _incidence(owners: Int[np.ndarray, " edges"], count: int) -> sp.coo_array:
    edges = len(owners)
    return sp.coo_array((np.ones(edges), (owners, np.arange(edges))), shape=(count, edges))


def _degree_rows(instance: Instance) -> tuple[sp.coo_array, Float[np.ndarray, " types+bins"]]:
    types = _incidence(instance.edge_types, instance.types)
    bins = _incidence(instance.edge_bins, instance.bins)
    return sp.vstack([types, bins]), np.concatenate([instance.rates, instance.capacities])


def _maximise(
    rows: sp.coo_array, limits: Float[np.ndarray, " rows"], caps: Float[np.ndarray, " columns"]
) -> Float[np.ndarray, " columns"]:
    """The x of largest sum with `rows @ x ≤ limits` and 0 ≤ x ≤ `caps`."""
    from scipy.optimize import linprog

    if len(caps) == 0:
        return caps
    bounds = np.stack([np.zeros_like(caps), caps], axis=1)
    result = linprog(-np.ones_like(caps), rows, limits, bounds=bounds, method="highs-ipm")
    if not result.success:
        raise InputError(f"HiGHS did not solve the guide: {result.message} Use guide=statistics.")
    return result.x
