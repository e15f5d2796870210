"""A fractional matching as an explicit distribution over matchings."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import maximum_bipartite_matching

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.segments import Offsets, offsets_of, running_totals
from jaxmatch.guides.statistics import Statistics
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.instances.random_families import generator

FINE_GRID = 2**34
MAX_CELLS = 2**28


@dataclasses.dataclass(frozen=True, eq=False)
class Decomposition:
    """Matchings with probabilities, whose mean is f.

    A type with f_y above 1 has ceil(f_y) slots, and each slot takes at most one bin.

    Attributes:
        matchings: The bin of each slot in each matching, or -1.
        weights: The probability of each matching.
        offsets: Type y owns the slots from `offsets[y]` to `offsets[y + 1]`. It has at least one,
            so under rates of at most 1 the slots are the types.
    """

    matchings: Int[np.ndarray, "matchings slots"]
    weights: Float[np.ndarray, " matchings"]
    offsets: Offsets

    def sample(self, count: int, seed: int = 0) -> Int[np.ndarray, "count slots"]:
        """Draw `count` independent matchings."""
        count = whole_number("count", count, 0, MAX_SAMPLES)
        return self.matchings[generator(seed).choice(len(self.weights), count, p=self.weights)]


def decompose(statistics: Statistics) -> Decomposition:
    """Write f as a distribution over matchings, to within 1e-10 on each edge.

    Example:
        >>> f = jm.statistics(jm.Instance.from_matrix([[1, 1], [1, 0]]), samples=1000)
        >>> mixture = jm.decompose(f)
        >>> uses_edge = mixture.matchings[:, 1] == 0  # Type 1 takes bin 0.
        >>> print(f"{mixture.weights @ uses_edge:.2f} {f.matrix[1, 0]:.2f}")
        0.73 0.73
        >>> mixture.sample(5).shape  # A bin for each of the two types, five times.
        (5, 2)
    """
    return decompose_values(statistics.instance, statistics.values, statistics.samples)


def decompose_values(
    instance: Instance, values: Float[np.ndarray, " edges"], grid: int = 1
) -> Decomposition:
    """Decompose any fractional matching. It is quickest if `values` are multiples of 1 / `grid`.

    This is the Birkhoff–von Neumann decomposition, with scaling. The invariant is that no slot or
    bin has more left than the probability `mass` that is left. Each round subtracts a matching that
    covers the nodes whose slack is below `step`, among the edges with at least `step` left. If
    there is none, `step` is halved. At a step of 1 there always is one, so `mass` falls to 0.
    Scaling needs far fewer matchings than there are edges.
    """
    if instance.capacities.max() > 1:
        raise InputError("A decomposition needs capacities of at most 1; leave them out.")
    if np.abs(values * grid - np.round(values * grid)).max(initial=0) > 1e-11 * grid:
        grid = FINE_GRID
    units = np.floor(values * grid + 1e-11 * grid * (grid != FINE_GRID)).astype(np.int64)
    offsets, slots, bins, left = _into_slots(instance, units, grid)
    shape = (int(offsets[-1]), instance.bins)
    if units.min(initial=0) < 0 or np.bincount(bins, left).max(initial=0) > grid:
        raise InputError("These values are not a fractional matching; keep each bin from 0 to 1.")
    matchings: list[np.ndarray] = []
    weights = []
    mass = step = grid
    while mass:
        slack = mass - np.concatenate(
            [np.bincount(slots, left, shape[0]), np.bincount(bins, left, shape[1])]
        ).astype(np.int64)
        usable = np.flatnonzero(left >= step)
        partners = _covering(slots[usable], bins[usable], slack < step, shape)
        if partners is None:
            step = (step + 1) // 2
            continue
        used = usable[partners[slots[usable]] == bins[usable]]
        slack[np.concatenate([slots[used], shape[0] + bins[used]])] = mass
        weight = int(min(left[used].min(initial=mass), slack.min()))
        left[used] -= weight
        mass -= weight
        matchings.append(partners)
        weights.append(weight / grid)
        if len(matchings) * shape[0] > MAX_CELLS:
            raise InputError(
                f"The decomposition needs over {MAX_CELLS:,} entries; use a smaller instance, "
                "or the policy 'adaptive', which needs none."
            )
    return Decomposition(np.stack(matchings), np.array(weights), offsets)


def _into_slots(
    instance: Instance, units: Int[np.ndarray, " edges"], grid: int
) -> tuple[Offsets, np.ndarray, np.ndarray, np.ndarray]:
    """Lay each type's edges end to end and cut them at every multiple of `grid`."""
    ends = running_totals(units, instance.matrix.indptr)
    totals = np.diff(offsets_of(units)[instance.matrix.indptr])
    offsets = offsets_of(np.maximum(1, -(-totals // grid)))
    slot = (ends - units) // grid
    before_cut = np.minimum(ends, (slot + 1) * grid) - (ends - units)
    slot += offsets[instance.edge_types]
    pieces = np.concatenate([before_cut, units - before_cut])
    kept = pieces > 0
    slots, bins = np.concatenate([slot, slot + 1]), np.tile(instance.edge_bins, 2)
    # Sorted by slot, the edges become a CSR matrix at no cost.
    order = np.argsort(slots[kept], kind="stable")
    return offsets, slots[kept][order], bins[kept][order], pieces[kept][order]


def _covering(
    slots: Int[np.ndarray, " edges"],
    bins: Int[np.ndarray, " edges"],
    tight: Bool[np.ndarray, " slots+bins"],
    shape: tuple[int, int],
) -> Int[np.ndarray, " slots"] | None:
    """The bins of a matching that covers every tight slot and bin, if there is one.

    One matching covers the tight slots and one the tight bins. By the Mendelsohn–Dulmage theorem,
    each path or cycle of their union can be given wholly to one of the two.
    """
    tight_slots, tight_bins = np.split(tight, [shape[0]])

    def match(keep: Bool[np.ndarray, " edges"]) -> np.ndarray:
        offsets = offsets_of(np.bincount(slots[keep], minlength=shape[0])).astype(np.int32)
        graph = sp.csr_array((np.ones(offsets[-1], bool), bins[keep], offsets), shape)
        return maximum_bipartite_matching(graph, perm_type="column")

    first = match(tight_slots[slots])
    if np.count_nonzero(first >= 0) < tight_slots.sum():
        return None
    second = match(tight_bins[bins])
    if np.count_nonzero(second >= 0) < tight_bins.sum():
        return None
    holders = np.full(shape[1] + 1, -1)
    holders[second] = np.arange(shape[0])
    covered = np.zeros(shape[1] + 1, bool)
    covered[first] = True
    uncovered = np.flatnonzero(tight_bins & ~covered[:-1])
    while uncovered.size:
        movers = holders[uncovered]
        vacated, first[movers] = first[movers], uncovered
        uncovered = vacated[(vacated >= 0) & tight_bins[vacated]]
    return first
