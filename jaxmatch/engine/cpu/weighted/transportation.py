"""The transportation problem that both solvers see."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmatch.engine.offline.weighted.market import preferring_size
from jaxmatch.instances.instance import Instance

AMPLE = np.int32(2**31 - 1)  # The room of the column that stands for staying unmatched.
HUGE = np.int64(2**60)  # Above any weight or price, and safe to add to one.


class Edges(NamedTuple):
    """An instance's edges, from rows to columns. Every weight is positive."""

    rows: Int[np.ndarray, " edges"]
    columns: Int[np.ndarray, " edges"]
    weights: Int[np.ndarray, " edges"]

    @classmethod
    def of(cls, instance: Instance, bins_are_rows: bool) -> "Edges":
        ends = instance.edge_types, instance.edge_bins
        weights = preferring_size(instance._units.weights)
        return cls(ends[bins_are_rows], ends[not bins_are_rows], weights)
