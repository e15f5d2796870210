"""The bins' contest for an arrival, when each stands at its levels independently of the others.

An offer is an edge at one level of its bin. As in the passes for bins that only fill, its margin
is rounded without bias to a `GRID` of shares of its type's largest margin.
"""

import numpy as np
from jaxtyping import Float

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced import passes
from jaxmatch.policies.priced.passes import LIKELY, TINY
from jaxmatch.policies.priced.returning.chains import Levels

GRID = passes.GRID.astype(float)

ByOffer = Float[np.ndarray, " offers"]


class Offers:
    """Every edge at every level of its bin that has a free place, in order.

    Attributes:
        edges: The edge of each offer, numbered among those whose bin has a place.
        types: Its type.
        bins: Its bin.
        levels: Its level.
        weights: Its weight.
        is_lowest: Whether it is its edge's first.
    """

    def __init__(self, instance: Instance, levels: Levels) -> None:
        counts = (np.diff(levels.offsets) - 1)[instance.edge_bins]
        usable = np.flatnonzero(counts)
        offsets = offsets_of(counts[usable])
        self.edges = owners_of(offsets)
        own, ranks = usable[self.edges], np.arange(offsets[-1]) - offsets[self.edges]
        self.types, self.bins = (
            instance.edge_types[own].astype(int),
            instance.edge_bins[own].astype(int),
        )
        self.levels, self.is_lowest = levels.offsets[self.bins] + 1 + ranks, ranks == 0
        self.weights = instance.edge_weights[own].astype(float)
        self.likely = LIKELY / counts[own]
        # Types without an offer are left out of the contests.
        _, self.first_edges, self.contests = np.unique(
            instance.edge_types[usable], return_index=True, return_inverse=True
        )
        self.first_offers = offsets[self.first_edges]

    def __len__(self) -> int:
        return len(self.edges)

    def below(self, values: ByOffer) -> ByOffer:
        """The `values` of the same edges one level down, or 0 where that has no free place."""
        return np.where(self.is_lowest, 0, np.append([0], values[:-1]))


class Contest:
    """The contest of `offers`, given their margins and the chances that they can be made."""

    def __init__(self, offers: Offers, margins: ByOffer, chances: ByOffer) -> None:
        self.offers, edges = offers, len(offers.contests)
        counted = np.maximum(margins * (chances > offers.likely), 1e-3 * offers.weights + 1e-35)
        largest = np.maximum.reduceat(counted, offers.first_offers)
        self.largest = largest[offers.contests][offers.edges]
        self.shares = margins / self.largest
        place = np.interp(self.shares, GRID, np.arange(len(GRID)))
        self.points = np.maximum(np.ceil(place).astype(int) - 1, 0)
        self.cells, self.upward = self.points * edges + offers.edges, place - self.points
        # The chance that each edge's margin is rounded to each point, and to no higher one.
        up, size = chances * self.upward, len(GRID) * edges
        at = np.bincount(self.cells, chances - up, size) + np.bincount(self.cells + edges, up, size)
        self.at_most = np.ones((len(GRID), edges))
        for point in reversed(range(len(GRID) - 1)):
            self.at_most[point] = self.at_most[point + 1] - at[(point + 1) * edges :][:edges]
        np.maximum(self.at_most, TINY, out=self.at_most)
        self.nobody = np.multiply.reduceat(self.at_most, offers.first_edges, axis=1)

    def wins(self) -> ByOffer:
        """The chance that each offer is taken, if it is made. Those that tie share the arrival."""
        offers, at_most, nobody = self.offers, self.at_most, self.nobody
        tied = np.add.reduceat(1 - at_most[:-1] / at_most[1:], offers.first_edges, axis=1)
        shared = (nobody[1:] * (1 + TINY) - nobody[:-1]) / (tied + TINY)
        each = np.zeros_like(at_most)
        each[1:] = np.minimum(shared.take(offers.contests, axis=1) / at_most[1:], 1)
        low, high = each.take(self.cells), each.take(self.cells + each.shape[1])
        return low + self.upward * (high - low)

    def surpluses(self) -> tuple[ByOffer, ByOffer]:
        """What each offer's margin adds to the best of the other bins, and the slope of that."""
        others = self.nobody.take(self.offers.contests, axis=1) / self.at_most
        others[0] = 0  # A negative margin is refused.
        areas = np.zeros_like(others)
        for point, width in enumerate(np.diff(GRID)):
            areas[point + 1] = areas[point] + width * others[point]
        slopes, excess = others.take(self.cells), np.maximum(self.shares - 1, 0)
        within = areas.take(self.cells) + slopes * (self.shares - excess - GRID[self.points])
        return (within + excess) * self.largest, np.where(excess > 0, 1, slopes)
