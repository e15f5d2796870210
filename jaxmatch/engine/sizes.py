"""Size classes: the padded shapes in which instances of similar size share their programs.

JAX compiles a program for each set of array shapes, so sizes are rounded up to a few values. The
true sizes are passed as data, so padding changes no result.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.engine.arrays import Table, Tree
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance

SMALL = 256
"""Up to this many types and bins, compiling costs more than padding does."""
TINY = 8  # Such graphs are sampled by the million, so they get a class of their own.
# The least padded sizes. Smaller arrays would save little time, and need more programs.
FEWEST_NODES = 32
FEWEST_EDGES = 256
FEWEST_STEPS = 64
FEWEST_ENTRIES = 4096
LOOSE_STEPS = 8192  # Sequences up to this length are always padded to a power of two.
LINE = 16  # The 32-bit words in a line of the cache.
NARROW_DEGREES = (1, 2, 3, 4, 5, 6, 8, 12, 16)  # Small degrees are padded to one of these.


class SizeClass(NamedTuple):
    """Upper bounds on an instance's sizes.

    Attributes:
        types: The number of types, or of classes on a drawn instance.
        bins: The number of bins.
        edges: More than the number of edges, so that there is always a spare one.
        degree: The most neighbours of a type. Drawn arrivals adjacent to every bin do not count.
        bin_degree: The most neighbours of a bin.
        capacities: Whether a bin may hold more than one arrival.
        coarse: Whether every array's shape follows from these bounds alone, as on small graphs.
            Otherwise the costly shapes follow the graph's degrees, to within an eighth.
        held: The largest capacity, if each unit of capacity has a state of its own, and else 0.
        stacked: Whether several instances must have exactly the same shapes, to be stacked.
    """

    types: int
    bins: int
    edges: int
    degree: int
    bin_degree: int
    capacities: bool
    coarse: bool
    held: int = 0
    stacked: bool = False

    @classmethod
    def of_listed(cls, instance: Instance) -> SizeClass:
        """The class of a listed graph. It is coarse if each side has at most `SMALL` nodes."""
        degree, capacities = int(instance.degrees.max()), bool(instance.capacities.max() > 1)
        has_rows = any(model.orders_places for model in instance._models)
        held = held_places(int(instance.capacities.max())) if has_rows else 0
        if max(instance.types, instance.bins) <= SMALL:
            types, bins = rounded(instance.types), rounded(instance.bins)
            if instance.bins <= TINY:
                types, bins = TINY if instance.types <= TINY else types, TINY
            narrow = bins > FEWEST_NODES and degree <= NARROW_DEGREES[-1]
            degree = NARROW_DEGREES[-1] if narrow else bins
            edges = power_of_two(instance.edges + 1, min(FEWEST_EDGES, types * bins))
            return cls(types, bins, edges, degree, types, capacities, True, held)
        bin_degree = int(np.bincount(instance.edge_bins).max(initial=0))
        types, bins, edges = map(rounded, (instance.types, instance.bins, instance.edges + 1))
        degree, bin_degree = rounded_degree(degree), rounded_degree(bin_degree)
        return cls(types, bins, edges, degree, bin_degree, capacities, False, held)

    @classmethod
    def of_drawn(cls, instance: DrawnInstance) -> SizeClass:
        """The class of an instance whose arrivals draw their own neighbours. It has no edges."""
        bins, degree = rounded(instance.bins), instance.widest_partial_degree
        degree = max(degree, 2) if degree <= 8 else bins
        types = power_of_two(len(instance.degrees), SMALL)
        return cls(types, bins, 0, degree, 0, False, bins <= SMALL)

    @classmethod
    def holding(cls, classes: Iterable[SizeClass]) -> SizeClass:
        """The least class that holds all of `classes`."""
        return cls(*map(max, zip(*classes, strict=True)))._replace(coarse=True, stacked=True)

    @property
    def cheap_edges(self) -> int:
        """A looser bound on the edges, for arrays whose padding costs little time."""
        return max(self.edges, min(self.types * self.bins, FEWEST_NODES**2))


def power_of_two(count: int, least: int = 1) -> int:
    """The least power of two that is at least `count` and `least`."""
    return 1 << (max(int(count), least) - 1).bit_length()


def rounded(count: int) -> int:
    """`count`, padded to a power of two up to `SMALL`, and beyond that by at most an eighth."""
    if count <= SMALL:
        return power_of_two(count, FEWEST_NODES)
    step = power_of_two(count) // 16
    return -(-int(count) // step) * step


def padded_steps(count: int, least: int, sizes: SizeClass) -> int:
    """The padded length of a sequence. Long ones on large graphs get less padding, for memory."""
    return power_of_two(count, least) if sizes.coarse or count <= LOOSE_STEPS else rounded(count)


def rounded_degree(degree: int) -> int:
    """The padded degree. Short lists are read whole, padding included, so they get little."""
    return next((bound for bound in NARROW_DEGREES if bound >= degree), power_of_two(degree))


def held_places(capacity: int) -> int:
    """The length of a bin's row, if each unit of its capacity has a state of its own.

    Long rows avoid powers of two, since rows so far apart compete for the same cache lines.
    """
    return rounded_degree(capacity) if capacity <= SMALL else rounded(capacity + LINE) - LINE


def entries(count: int) -> int:
    """The length of a table that is only looked up, where padding costs no time."""
    return power_of_two(count, FEWEST_ENTRIES) if count <= 2**22 else rounded(count)


def padded(array: Table, *shape: int, fill: Any = 0) -> np.ndarray:
    """`array` with its first axes extended to `shape`."""
    result = np.full((*shape, *array.shape[len(shape) :]), fill, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def padded_lookups(tables: Tree, sizes: SizeClass | None = None) -> Tree:
    """`tables` with the first axis of each array extended to its number of `entries`."""
    return jax.tree.map(lambda table: padded(table, *map(entries, table.shape[:1])), tables)
