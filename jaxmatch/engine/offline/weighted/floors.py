"""Scaling for weights that depend mostly on one side, by lower bounds (floors) on the duals.

Suppose that each type has about one weight. Then every bin that can reach the heaviest unplaced
type wants that type, and a phase augments along a single path. To avoid this, stage k cuts the
types by weight into `BRANCHING`ᵏ groups. A type's floor is its mean weight less that of the
lightest in its group. Weight − floor is then about equal within a group, so bins spread over it.

A floor is the same on all of a node's edges, so it changes the gain of no alternating cycle, and
each stage can start from the matching of the one before. The last stage has no floors, so the
result is exact. Weights that depend on the bin are treated in the same way.
"""

import numpy as np
from jaxtyping import Int

from jaxmatch.engine.offline.core import Core

BRANCHING = 8
UNEXPLAINED = 0.01
"""Floors are used if one side's mean weights explain all but this share of the variance.

With more variance, nodes prefer different neighbours anyway, and a phase finds many paths.
"""


def stage_count(nodes: int) -> int:
    """How many stages have floors, on a side with so many different weights."""
    return next(count for count in range(32) if BRANCHING**count >= nodes)


def floors_of(
    core: Core, weights: Int[np.ndarray, " edges"]
) -> tuple[Int[np.ndarray, "stages types"], Int[np.ndarray, "stages bins"]]:
    """The floors of the types and the bins, with no rows if neither side explains the weights."""
    types, bins = _one_side(core.edge_types, weights), _one_side(core.edge_bins, weights)
    if len(types):
        return types, np.zeros((len(types), len(core.bins)), np.int64)
    return np.zeros((len(bins), len(core.types)), np.int64), bins


def _one_side(ends: Int[np.ndarray, " edges"], weights: Int[np.ndarray, " edges"]) -> np.ndarray:
    """The floors by stage and node, on the side to which the edges' `ends` belong."""
    degrees = np.bincount(ends)
    means = np.rint(np.bincount(ends, weights) / degrees).astype(np.int64)
    if not len(ends) or np.var(weights - means[ends]) >= UNEXPLAINED * np.var(weights):
        return np.zeros((0, len(degrees)), np.int64)
    levels, ranks = np.unique(means, return_inverse=True)
    groups = BRANCHING ** np.arange(stage_count(len(levels)))[:, None]
    lightest = -(-(ranks * groups // len(levels) * len(levels)) // groups)
    return means - levels[lightest]
