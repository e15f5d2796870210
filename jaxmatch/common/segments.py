"""Host arithmetic on arrays cut into segments by CSR offsets."""

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

Offsets = Int[np.ndarray, "segments+1"]


def offsets_of(lengths: Int[np.ndarray, " segments"]) -> Offsets:
    """Where each segment starts, then the total length."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def owners_of(offsets: Offsets) -> Int[np.ndarray, " items"]:
    """The segment of each item."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def running_totals(
    values: Shaped[np.ndarray, " items"], offsets: Offsets
) -> Shaped[np.ndarray, " items"]:
    """Inclusive sums that restart at each segment. Exact for integers."""
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[1:] - np.repeat(totals[offsets[:-1]], np.diff(offsets))


def apportion(
    weights: Float[np.ndarray, " items"], offsets: Offsets, units: Int[np.ndarray, " segments"]
) -> Int[np.ndarray, " items"]:
    """Integers in proportion to `weights` that sum to `units` in each segment.

    Each is within one of its exact share, and a zero weight gets zero. A segment with no weight
    at all is shared evenly.
    """
    owners = owners_of(offsets)
    count = len(offsets) - 1
    weights = np.where(np.bincount(owners, weights, count)[owners] > 0, weights, 1.0)
    exact = weights / np.bincount(owners, weights, count)[owners] * units[owners]
    shares = np.floor(exact).astype(np.int64)
    missing = units - np.diff(offsets_of(shares)[offsets])
    by_remainder = np.lexsort((np.where(weights > 0, shares - exact, 1.0), owners))
    shares[by_remainder] += (
        np.arange(len(owners)) - offsets[owners]
        < np.minimum(missing, np.bincount(owners, weights > 0, count))[owners]
    )
    # Beyond 2**53 units the floats leave a small surplus or deficit; the heaviest item absorbs it.
    if (left := units - np.diff(offsets_of(shares)[offsets])).any():
        filled = np.diff(offsets) > 0
        shares[np.lexsort((-weights, owners))[offsets[:-1][filled]]] += left[filled]
    return shares


def cut_into_rows(
    offsets: Offsets, width: int
) -> tuple[Int[np.ndarray, "rows width"], Bool[np.ndarray, "rows width"], Offsets]:
    """Cut each segment into rows of `width` items.

    Returns the item in each cell, whether the cell is filled, and where each segment's rows start.
    A short row repeats its last item.
    """
    row_offsets = offsets_of(-(-np.diff(offsets) // width))
    owners = owners_of(row_offsets)
    starts = offsets[owners] + (np.arange(len(owners)) - row_offsets[owners]) * width
    places, last = starts[:, None] + np.arange(width), offsets[owners + 1, None] - 1
    return np.minimum(places, last), places <= last, row_offsets
