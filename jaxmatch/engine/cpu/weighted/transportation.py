"""The transportation problem that both solvers see: rows with a supply, and columns with room."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmatch.engine.offline.weighted.graph import preferring_size
from jaxmatch.instances.instance import Instance

AMPLE = np.int32(2**31 - 1)  # The room of the column that stands for staying unmatched.
HUGE = np.int64(2**60)  # Infinity: above every weight and price, yet sums do not overflow.


class TransportEdges(NamedTuple):
    """An instance's edges, from rows to columns. Every weight is positive."""

    rows: Int[np.ndarray, " edges"]
    columns: Int[np.ndarray, " edges"]
    weights: Int[np.ndarray, " edges"]

    @classmethod
    def of(cls, instance: Instance, bins_are_rows: bool) -> "TransportEdges":
        ends = instance.edge_types, instance.edge_bins
        weights = preferring_size(instance._units.weights)
        return cls(ends[bins_are_rows], ends[not bins_are_rows], weights)
