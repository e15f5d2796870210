"""Arrivals that bring their own values, forecast by splitting each type into bands of value.

A band is a type like any other, whose weights are those of the whole type times the band's mean
value. So every policy can plan for values without knowing of them.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of, running_totals
from jaxmatch.instances.limits import check_size

if TYPE_CHECKING:
    from jaxmatch.instances.instance import Instance

MOST_BANDS = 8
FEWEST_ARRIVALS = 5  # A band with fewer would have its mean from noise.
BORDER_DIGITS = 4
WEIGHT_DIGITS = 6


class Bands(NamedTuple):
    """How the types of an instance were split.

    Attributes:
        labels: The labels of the whole types.
        offsets: Where the bands of each whole type start.
        lows: The least value of each band. A type's first band starts at 0.
        means: The mean value in each band.
        weights: The weight of each edge of the split instance, for a value of 1.
    """

    labels: tuple[str, ...]
    offsets: Int[np.ndarray, "types+1"]
    lows: Float[np.ndarray, " bands"]
    means: Float[np.ndarray, " bands"]
    weights: Float[np.ndarray, " edges"]


def band_of(
    offsets: Int[np.ndarray, "types+1"],
    lows: Float[np.ndarray, " bands"],
    types: Int[np.ndarray, " arrivals"],
    values: Float[np.ndarray, " arrivals"],
) -> Int[np.ndarray, " arrivals"]:
    """The band of each arrival."""
    bands, last = offsets[types], offsets[types + 1] - 1
    for _ in range((last - bands).max(initial=0)):
        higher = np.minimum(bands + 1, last)
        bands = np.where(lows[higher] <= values, higher, bands)
    return bands


def split(
    instance: Instance, types: Int[np.ndarray, " arrivals"], values: Float[np.ndarray, " arrivals"]
) -> Instance:
    """`instance` with each type cut at the quantiles of its `values`, and its rate shared out.

    A type without any arrival stays whole, at the mean of all the values.
    """
    offsets, lows = _borders(instance.types, types, values)
    owners, bands = owners_of(offsets), band_of(offsets, lows, types, values)
    counts = np.bincount(bands, minlength=len(lows))
    sums = np.bincount(bands, values, len(lows))
    means = np.where(counts > 0, sums / np.maximum(counts, 1), values.mean())
    shares = np.maximum(counts, 1) / np.bincount(owners, np.maximum(counts, 1))[owners]
    check_size(
        "Split by value, the instance", types=len(lows), edges=instance.degrees[owners].sum()
    )
    matrix = instance.matrix[owners]
    weights = instance.edge_weights[edges_of(instance, owners)]
    schedule = instance.schedule
    if schedule is not None:
        schedule = sp.csr_array(schedule[:, owners] @ sp.diags_array(shares)).sorted_indices()
    return dataclasses.replace(
        instance,
        matrix=matrix,
        rates=instance.rates[owners] * shares,
        schedule=schedule,
        weights=_rounded(weights * means[owners_of(matrix.indptr)]),
        _type_labels=_labels(instance.type_labels, offsets, lows),
        _bands=Bands(instance.type_labels, offsets, lows, means, weights),
        **instance._for_types(owners),
    )


def joined(instance: Instance) -> Instance:
    """`instance` with its types whole again, at constant rates and with weights before values."""
    if (bands := instance._bands) is None:
        return instance
    firsts = bands.offsets[:-1]
    return dataclasses.replace(
        instance,
        matrix=instance.matrix[firsts],
        rates=np.add.reduceat(instance.rates, firsts) * (instance.horizon / instance.rates.sum()),
        schedule=None,
        weights=bands.weights[edges_of(instance, firsts)],
        _type_labels=bands.labels,
        _bands=None,
        **instance._for_types(firsts),
    )


def edges_of(instance: Any, types: Int[np.ndarray, " count"]) -> Int[np.ndarray, " edges"]:
    """The edges of each of `types`, one type after another."""
    offsets = offsets_of(instance.degrees[types])
    shifts = np.repeat(instance.matrix.indptr[types] - offsets[:-1], np.diff(offsets))
    return shifts + np.arange(offsets[-1])


def _borders(
    count: int, types: Int[np.ndarray, " arrivals"], values: Float[np.ndarray, " arrivals"]
) -> tuple[Int[np.ndarray, "types+1"], Float[np.ndarray, " bands"]]:
    """The `offsets` and `lows` of bands that hold about equally many arrivals, and none empty."""
    arrivals = np.bincount(types, minlength=count)
    parts = np.clip(arrivals // FEWEST_ARRIVALS, 1, MOST_BANDS)
    offsets = offsets_of(parts)
    owners = owners_of(offsets)
    ranks = np.arange(len(owners)) - offsets[owners]
    places = offsets_of(arrivals)[owners] + ranks * arrivals[owners] // parts[owners]
    quantiles = values[np.lexsort((values, types))].take(places, mode="clip")
    lows = np.array([float(f"{value:.{BORDER_DIGITS}g}") for value in quantiles.tolist()])
    lows[ranks == 0] = 0
    kept = np.bincount(band_of(offsets, lows, types, values), minlength=len(lows)) > 0
    kept |= arrivals[owners] == 0
    lows[running_totals(kept, offsets) == 1] = 0
    return offsets_of(np.bincount(owners[kept])), lows[kept]


def _rounded(weights: Float[np.ndarray, " edges"]) -> Float[np.ndarray, " edges"]:
    """Forecast weights as short decimals, which the solvers add up exactly and fast."""
    if not (heaviest := weights.max(initial=0)) or not math.isfinite(heaviest):
        return weights
    return weights.round(WEIGHT_DIGITS - 1 - math.floor(math.log10(heaviest)))


def _labels(
    labels: tuple[str, ...], offsets: Int[np.ndarray, "types+1"], lows: Float[np.ndarray, " bands"]
) -> tuple[str, ...]:
    highs = np.append(lows[1:], [0])
    highs[offsets[1:] - 1] = np.inf
    return tuple(
        f"{labels[owner]} [{low:g}, {high:g})"
        for owner, low, high in zip(owners_of(offsets).tolist(), lows, highs, strict=True)
    )
