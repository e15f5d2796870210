"""Floors under the prices and the bids, for weights that depend mostly on one side.

With weights on types, every bin that can reach the heaviest unplaced type wants that one, so a
phase moves one arrival. Floors make groups of types equally attractive, and the groups shrink from
stage to stage. A floor is the same on all of a node's edges, so it changes the value of no cycle,
and each stage can start from the matching of the one before. The last has no floors, and is exact.
"""

import numpy as np
from jaxtyping import Int

from jaxmatch.engine.offline.core import Core

BRANCHING = 8
LEFT_OVER = 0.01  # Of the weights' variance. With more, the edges themselves keep the trees small.


def stage_count(nodes: int) -> int:
    """How many stages have floors, on a side with so many different weights."""
    return next(count for count in range(32) if BRANCHING**count >= nodes)


def floors_of(
    core: Core, weights: Int[np.ndarray, " edges"]
) -> tuple[Int[np.ndarray, "stages types"], Int[np.ndarray, "stages bins"]]:
    """The floors of the stages that have any."""
    types, bins = _one_side(core.edge_types, weights), _one_side(core.edge_bins, weights)
    if len(types):
        return types, np.zeros((len(types), len(core.bins)), np.int64)
    return np.zeros((len(bins), len(core.types)), np.int64), bins


def _one_side(ends: Int[np.ndarray, " edges"], weights: Int[np.ndarray, " edges"]) -> np.ndarray:
    degrees = np.bincount(ends)
    means = np.rint(np.bincount(ends, weights) / degrees).astype(np.int64)
    if not len(ends) or np.var(weights - means[ends]) >= LEFT_OVER * np.var(weights):
        return np.zeros((0, len(degrees)), np.int64)
    levels, ranks = np.unique(means, return_inverse=True)
    groups = BRANCHING ** np.arange(stage_count(len(levels)))[:, None]
    lightest = -(-(ranks * groups // len(levels) * len(levels)) // groups)
    return means - levels[lightest]
