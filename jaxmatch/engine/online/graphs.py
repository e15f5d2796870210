"""The tables through which a policy's arrivals read an instance."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table, narrowed, static
from jaxmatch.engine.choice import CHUNK, listed_layout
from jaxmatch.engine.online.masks import words_for
from jaxmatch.engine.online.occupancy import Occupancy, empty_occupancy
from jaxmatch.engine.online.order import is_permuted
from jaxmatch.engine.sizes import SizeClass, entries, padded
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.models.capacities.rule import Rule
from jaxmatch.models.registry import composed


class Counts(NamedTuple):
    """The true numbers of types and bins, and a checksum of the edges and capacities."""

    types: Int[Table, ""]
    bins: Int[Table, ""]
    checksum: UInt32[Table, ""]


class Weights(NamedTuple):
    """Each edge's weight, exactly in units and as a value to compare."""

    amounts: Amount
    values: Float[Table, " edges"]
    unit: Float[Table, ""]


class EveryBin(NamedTuple):
    """The tables of a rule that needs only the number of bins, which the graph then fills in."""

    total: Int[Table, ""] | int | None = None
    slots: Bool[Table, "bins 0"] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Graph:
    """What every kind of graph has.

    Attributes:
        empty: The occupancy before any arrival.
        counts: The true sizes.
        weights: None if every match is worth 1.
        bins: The length of an array over the bins.
        max_degree: The length of a list of neighbours.
        serial: Whether one sequence is played at a time, in a single kernel.
        heaps: Whether the places of each bin form a heap, and not a sorted row.
        models: The names of the models whose rules extend that of capacities.
        rule_tables: What those rules look up, by model.
    """

    empty: Occupancy
    counts: Counts
    weights: Weights | None
    bins: int = static()
    max_degree: int = static()
    serial: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True})
    heaps: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True})
    models: tuple[str, ...] = dataclasses.field(default=(), kw_only=True, metadata={"static": True})
    rule_tables: dict[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)
    listed: ClassVar[bool] = False

    @property
    def rule(self) -> Rule:
        """How the bins behave."""
        return composed("Rule", self.models)(self)

    @property
    def unit(self) -> Float[Table, ""] | float:
        """The value of one unit of an amount."""
        return 1.0 if self.weights is None else self.weights.unit

    @property
    def searches_orders(self) -> bool:
        """Whether an `Order` is read as a permutation. If not, the compiler never builds one."""
        return True

    def trimmed(self, bins: int, max_degree: int) -> Self:
        """This graph with less padding."""
        empty = self.empty.trimmed(bins)
        return dataclasses.replace(self, empty=empty, bins=bins, max_degree=max_degree)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class ListedGraph(Graph):
    """Adjacency lists, and where a batch is faster on it the adjacency matrix as rows of bits.

    Attributes:
        offsets: Where each type's list begins in `neighbours`.
        neighbours: The bin of each edge.
        rows: For each type, a bit for each bin that is its neighbour. None on a sparse graph.
        permuted: None, unless the graph is in a stack where some instances order their bins by a
            permutation and others by hashed ranks (see `is_permuted`). Then, which this one does.
        chunk: How many neighbours a scan reads at a time.
        dense: Whether a batch on `rows` is faster even than playing each sequence alone.
    """

    offsets: Int[Table, "types+1"]
    neighbours: Int[Table, " edges"]
    rows: UInt32[Table, "types words"] | None
    permuted: Bool[Table, ""] | None
    chunk: int = static()
    dense: bool = static()
    listed: ClassVar[bool] = True

    @property
    def searches_orders(self) -> bool:
        return self.rows is not None or self.permuted is not None

    def trimmed(self, bins: int, max_degree: int) -> Self:
        rows = None if self.rows is None else self.rows[:, : words_for(bins)]
        chunk = min(self.chunk, max_degree)
        return dataclasses.replace(Graph.trimmed(self, bins, max_degree), rows=rows, chunk=chunk)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnGraph(Graph):
    """No table: each arrival brings its neighbours. `max_degree` leaves out universal ones."""

    has_universal: bool = static()


def listed_graphs(instances: Sequence[Instance], sizes: SizeClass) -> list[ListedGraph]:
    """Graphs of equal shapes. They do not depend on the rates."""
    packed, chunk, dense = listed_layout(instances, sizes)
    edges = entries(sizes.edges + sizes.degree + CHUNK)
    mixed = not packed and any(map(is_permuted, instances))

    def graph(instance: Instance) -> ListedGraph:
        return ListedGraph(
            empty_occupancy(instance).padded(sizes),
            _counts(
                instance.types, instance.capacities, instance.matrix.indptr, instance.edge_bins
            ),
            _weights(instance, edges),
            sizes.bins,
            sizes.degree,
            offsets=padded(instance.matrix.indptr, entries(sizes.types + 1), fill=instance.edges),
            neighbours=padded(instance.edge_bins, edges),
            rows=_packed_rows(instance, sizes) if packed else None,
            permuted=np.array(is_permuted(instance)) if mixed else None,
            chunk=chunk,
            dense=dense,
            models=instance._rules,
            rule_tables=composed("Rule", instance._rules).tables(instance, sizes, edges),
        )

    return [narrowed(graph(instance)) for instance in instances]


def drawn_graphs(instances: Sequence[DrawnInstance], sizes: SizeClass) -> list[DrawnGraph]:
    """The same, for drawn instances."""
    universal = any(instance.degrees[-1] == instance.bins for instance in instances)
    return [
        DrawnGraph(
            empty_occupancy(instance).padded(sizes),
            _counts(len(instance.degrees), instance.capacities, instance.degrees),
            None,
            sizes.bins,
            sizes.degree,
            universal,
        )
        for instance in instances
    ]


def _weights(instance: Instance, edges: int) -> Weights | None:
    if instance.weights is None:
        return None
    unit, amounts, _ = instance._units
    return Weights(
        Amount.of(padded(amounts, edges)), padded(instance.weights, edges), np.array(float(unit))
    )


def _counts(types: int, capacities: np.ndarray, *structure: np.ndarray) -> Counts:
    checksum = 0
    for array in (capacities, *structure):
        checksum = zlib.crc32(np.ascontiguousarray(array, np.int32).data, checksum)
    sizes = (np.array(size, np.int32) for size in (types, len(capacities)))
    return Counts(next(sizes), next(sizes), np.array(checksum, np.uint32))


def _packed_rows(instance: Instance, sizes: SizeClass) -> UInt32[np.ndarray, "types words"]:
    rows = np.zeros((sizes.types, words_for(sizes.bins)), np.uint32)
    bits = np.uint32(1) << (instance.edge_bins & 31).astype(np.uint32)
    np.bitwise_or.at(rows, (instance.edge_types, instance.edge_bins >> 5), bits)
    return rows
