"""Integral rates: a type of rate r acts as r copies of rate 1, and an arrival joins any of them.

Flows are found on the types and then dealt to the copies, so a large rate adds no edges.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxmatch.common.segments import Offsets, offsets_of
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import below
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.instances.instance import Instance


class Support(NamedTuple):
    """The edges between copies and bins that carry flow, sorted by copy."""

    copies: Int[np.ndarray, " used"]
    bins: Int[np.ndarray, " used"]
    units: Int[np.ndarray, " used"]


def whole_rates(instance: Instance) -> Int[np.ndarray, " types"]:
    """The rates of an instance that has integral ones."""
    return np.round(instance.rates).astype(np.int64)


def copy_offsets(instance: Instance) -> Offsets:
    """Where each type's copies start."""
    # A type of rate 0 can still come, under a wrong forecast or in a log.
    return offsets_of(np.maximum(whole_rates(instance), 1))


def places_in_runs(owners: Int[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """How many earlier items have the same owner. Owners are sorted."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def deal(
    instance: Instance, edges: Int[np.ndarray, " units"], first: ArrayLike = 0
) -> Int[np.ndarray, " units"]:
    """The copy that gets each unit, when a type deals them in turn from its copy `first`.

    `edges` names each unit's edge, and is sorted by type.
    """
    offsets, types = copy_offsets(instance), instance.edge_types[edges]
    turns = places_in_runs(types) + np.broadcast_to(first, instance.types)[types]
    return offsets[types] + turns % np.diff(offsets)[types]


def spread(instance: Instance, flow: Int[np.ndarray, " edges"]) -> Support:
    """`flow` on the copies. Those of a type differ by at most 1, in all and on each edge."""
    edges = np.repeat(np.arange(instance.edges), flow)
    cells = deal(instance, edges) * instance.bins + instance.edge_bins[edges]
    cells, units = np.unique(cells, return_counts=True)
    return Support(*np.divmod(cells, instance.bins), units)


def join(offsets: Int[Table, "types+1"], arrival: Arrival) -> tuple[Array, Array, Array]:
    """The type's first copy, its number of copies, and which of them this arrival joins.

    It reads the first of the arrival's two random words.
    """
    first = take(offsets, arrival.type)
    count = take(offsets, arrival.type + 1) - first
    return first, count, below(arrival.bits[0], count)
