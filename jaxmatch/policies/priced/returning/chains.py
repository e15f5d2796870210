"""A bin's free places as a birth-and-death chain: matches lower them, and returns raise them.

All bins' levels lie in one array, so one tridiagonal solve advances every chain by a stage. The
step is implicit, so a stage that is far longer than the durations ends in the steady state.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.policies.priced.levels import Ladders

ByLevel = Float[np.ndarray, "*chains levels"]


class Jumps(NamedTuple):
    """How often, in one stage, a chain would leave each level for the next one down and up."""

    down: ByLevel
    up: ByLevel

    def drift(self, values: ByLevel) -> ByLevel:
        """The change in `values` that the jumps from each level bring."""
        steps, drift = np.diff(values), np.zeros_like(values)
        drift[..., :-1] = self.up[..., :-1] * steps
        drift[..., 1:] -= self.down[..., 1:] * steps
        return drift

    def discounted(self, rate: ByLevel | float, rewards: ByLevel) -> ByLevel:
        """The values v for which rate × v = rewards + drift(v)."""
        return _solved(-self.down, rate + self.down + self.up, -self.up, rewards)

    def advanced(self, chances: ByLevel) -> ByLevel:
        """The chance of each level after the stage."""
        below, above = np.append([0], self.up[:-1]), np.append(self.down[1:], [0])
        return _solved(-below, 1 + self.down + self.up, -above, chances)


class Levels:
    """The levels of all bins. Each bin's first stands for no free place, and its last for all.

    A bin of over `most` places skips some. Its levels are closest where few places are free, since
    the price changes fastest there.

    Attributes:
        offsets: Where each bin's levels start.
        bins: The bin of each level.
        free: Its free places.
        out: Its places that are out.
        gaps: The places between it and the level below.
    """

    def __init__(self, capacities: Int[np.ndarray, " bins"], most: int) -> None:
        counts = np.minimum(capacities, most)
        self.offsets = offsets_of(counts + 1)
        self.bins = owners_of(self.offsets)
        top, bend = capacities[self.bins], ((capacities - counts) / counts.clip(1) ** 2)[self.bins]
        ranks = np.arange(len(self.bins)) - self.offsets[self.bins]
        self.free = np.floor(Ladders(top, bend, top, top).stock_at(ranks) + 0.5)
        self.out = top - self.free
        self.gaps = np.diff(self.free, prepend=0).clip(1)
        self._above = np.append(self.gaps[1:], [1])

    def __len__(self) -> int:
        return len(self.bins)

    def jumps(self, matches: ByLevel, returns: ByLevel) -> Jumps:
        """The jumps between levels, given the rates at which single places leave and return.

        Jumps over several places would vary too much. Taking the same flow off both directions
        keeps their mean, and restores their variance as far as it can.
        """
        below, above = self.gaps, self._above
        excess = (matches * (below - 1) + returns * (above - 1)) / (below + above)
        excess = np.minimum(excess, np.minimum(matches, returns))
        return Jumps((matches - excess) / below, (returns - excess) / above)

    def by_bin(self, terms: ByLevel) -> Float[np.ndarray, " bins"]:
        """The sum over each bin's levels."""
        return np.add.reduceat(terms, self.offsets[:-1])

    def nearest(self) -> Int[np.ndarray, " places+bins"]:
        """The level for each bin and each number of free places, from 0 to its capacity."""
        # The places between two levels are split between them, but a free one is never level 0.
        lower = np.where(self.free > 0, (self.gaps - 1) // 2, 0)
        higher = np.where(self.out > 0, self._above // 2, 0)
        higher[self.free == 0] = 0
        lower = np.where(self.free == self.gaps, self.gaps - 1, lower)
        return np.repeat(np.arange(len(self)), (1 + lower + higher).astype(int))


def _solved(below: ByLevel, diagonal: ByLevel, above: ByLevel, right: ByLevel) -> ByLevel:
    """The solution of a tridiagonal system for each chain, given the three entries of each row."""
    from scipy.linalg.lapack import dgtsv

    below, diagonal, above = (
        np.broadcast_to(a, right.shape).ravel() for a in (below, diagonal, above)
    )
    if right.size == 1:
        return right / diagonal
    return dgtsv(below[1:], diagonal, above[:-1], right.ravel())[3].reshape(right.shape)
