"""The part of a graph that a matching can use, renumbered for the solvers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmatch.common.segments import Offsets, offsets_of
from jaxmatch.engine import fan_in
from jaxmatch.engine.sizes import SizeClass, entries, padded, rounded
from jaxmatch.instances.instance import Instance


class Core(NamedTuple):
    """A graph with no isolated node and no bin of capacity 0, with its edges sorted by type.

    Types and bins are numbered by rising degree, because the solvers favour low numbers, and nodes
    with few neighbours are best matched first. `types`, `bins` and `edges` map the core's numbers
    to the instance's.
    """

    types: Int[np.ndarray, " types"]
    bins: Int[np.ndarray, " bins"]
    edges: Int[np.ndarray, " edges"]
    edge_types: Int[np.ndarray, " edges"]
    edge_bins: Int[np.ndarray, " edges"]
    offsets: Offsets

    def padded_nodes(self, sizes: SizeClass) -> tuple[int, int]:
        """How many types and bins a solver's arrays hold."""
        if sizes.coarse:
            return sizes.types, sizes.bins
        return _near(len(self.types), sizes.types), _near(len(self.bins), sizes.bins)

    def scarcest_order(self) -> Int[np.ndarray, " edges"]:
        """The order of the edges in which each type has its bins by rising degree."""
        return np.argsort(self.edge_types.astype(np.int64) * len(self.bins) + self.edge_bins)

    def scarcest_first(self) -> Int[np.ndarray, " edges"]:
        """`edge_bins` in that order."""
        return self.edge_bins[self.scarcest_order()]

    def list_shapes(self, sizes: SizeClass) -> fan_in.Shapes:
        """The shapes of the types' neighbour lists."""
        types, _ = self.padded_nodes(sizes)
        return fan_in.shapes_for(sizes, self.offsets, types, sizes.cheap_edges, sizes.degree)


def core_of(instance: Instance) -> Core:
    """The core of `instance`. It does not depend on the rates."""
    edges = np.flatnonzero(instance.capacities[instance.edge_bins] > 0)
    types, edge_types = _by_degree(instance.edge_types[edges])
    bins, edge_bins = _by_degree(instance.edge_bins[edges])
    order = np.argsort(edge_types, kind="stable")
    offsets = offsets_of(np.bincount(edge_types))
    return Core(types, bins, edges[order], edge_types[order], edge_bins[order], offsets)


def renumberings(
    core: Core, sizes: SizeClass, nobody: int
) -> tuple[Int[np.ndarray, "types+1"], Int[np.ndarray, "core_bins+1"]]:
    """Two maps: type id + 1 to the core's type or `nobody`, and core bin to bin id or -1."""
    types = np.full(entries(sizes.types + 1), nobody)
    types[core.types + 1] = np.arange(len(core.types))
    return types, padded(core.bins, entries(2 * sizes.bins + 1), fill=-1)


def _near(count: int, whole: int) -> int:
    """The padded size for `count` nodes: the instance's, `whole`, unless they are far fewer."""
    return whole if 8 * count > 7 * whole else rounded(count)


def _by_degree(ends: Int[np.ndarray, " edges"]) -> tuple[np.ndarray, np.ndarray]:
    degrees = np.bincount(ends)
    nodes = np.argsort(degrees, kind="stable")[np.count_nonzero(degrees == 0) :]
    numbers = np.zeros(len(degrees), np.int32)
    numbers[nodes] = np.arange(len(nodes))
    return nodes, numbers[ends]
