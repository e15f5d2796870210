"""The tables through which the engine reads an instance."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Int, UInt32

from jaxmatch.engine.arrays import Table, narrowed, static
from jaxmatch.engine.arrivals.sampling import widest_partial_degree
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy, words_for
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.instances.instance import Instance

MAX_PACKED_BINS = 8192
MAX_PACKED_BYTES = 2**28


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListedGraph:
    """Neighbour lists, read `chunk` at a time, and bit rows where those are cheaper."""

    empty: Occupancy
    offsets: Int[Table, "types+1"]
    neighbours: Int[Table, "edges+padding"]
    rows: UInt32[Table, "types words"] | None
    bins: int = static()
    edges: int = static()
    max_degree: int = static()
    chunk: int = static()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnGraph:
    """No table at all: each arrival brings its own neighbours."""

    empty: Occupancy
    bins: int = static()
    widest_partial: int = static()
    has_universal: bool = static()


Graph = ListedGraph | DrawnGraph


def make_graph(instance: AnyInstance) -> Graph:
    """The engine's view of `instance`. It does not depend on the rates."""
    empty = empty_of(instance)
    if isinstance(instance, DrawnInstance):
        universal = bool(instance.degrees[-1] == instance.bins)
        return DrawnGraph(empty, instance.bins, widest_partial_degree(instance), universal)
    max_degree = max(int(instance.degrees.max()), 1)
    typical = 2 * instance.edges // instance.types
    chunk = max_degree if max_degree <= 16 else 8 if typical <= 8 else 16 if typical <= 16 else 32
    return narrowed(
        ListedGraph(
            empty,
            instance.matrix.indptr,
            np.pad(instance.edge_bins, (0, max_degree + chunk)),
            _packed_rows(instance, max_degree),
            instance.bins,
            instance.edges,
            max_degree,
            chunk,
        )
    )


def empty_of(instance: AnyInstance) -> Occupancy:
    """The occupancy of `instance` before any arrival."""
    if isinstance(instance, DrawnInstance):
        return empty_occupancy(np.ones(instance.bins, int))
    return empty_occupancy(instance.capacities)


def _packed_rows(instance: Instance, max_degree: int) -> UInt32[np.ndarray, "types words"] | None:
    words = words_for(instance.bins)
    too_large = instance.bins > MAX_PACKED_BINS or 4 * instance.types * words > MAX_PACKED_BYTES
    if too_large or words > 3 * max_degree:
        return None
    rows = np.zeros((instance.types, words), np.uint32)
    bits = np.uint32(1) << (instance.edge_bins & 31).astype(np.uint32)
    np.bitwise_or.at(rows, (instance.edge_types, instance.edge_bins >> 5), bits)
    return rows
