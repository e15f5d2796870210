"""The weighted optimum of a batch, solved one sequence after another on a CPU.

This file turns each sequence into a transportation problem, gives it to `sparse.py` or
`columns.py`, and reads the answer back as values, edge counts or a bin for each arrival.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import Table, narrowed, static, take
from jaxmatch.engine.arrivals.bits import Words, sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.choice import Paths
from jaxmatch.engine.cpu import counting
from jaxmatch.engine.cpu.kernel import entry, in_one_kernel, with_entry
from jaxmatch.engine.cpu.search import NONE, Scalar
from jaxmatch.engine.cpu.weighted.columns import ColumnPaths
from jaxmatch.engine.cpu.weighted.sparse import SparsePaths
from jaxmatch.engine.cpu.weighted.transportation import AMPLE, TransportEdges
from jaxmatch.engine.sizes import SizeClass, entries, padded, rounded
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import Footprint

Steps = Int[Array, " steps"]
Sequence = tuple[Steps, Words | None]
"""The types that come, and the key that breaks ties."""
Solved = tuple[Any, Steps]
"""The solver's scratch tables, and an answer for each step."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SerialWeighted:
    """The serial counterpart of `ListedOptimum`, for weighted graphs.

    Nodes are numbered in one range: the types, a spare type for empty steps, the bins, a bin of
    capacity 0 for padding, and a bin that never fills. Which side forms the rows is data, so that
    small graphs share a program.

    Attributes:
        row_nodes: The node of each row.
        column_nodes: The node of each column.
        capacities: The capacity of each node from the first bin on.
        units: The weight of edge e at index e + 1. Index 0, for "no edge", holds 0.
    """

    solver: SparsePaths | ColumnPaths
    row_nodes: Int[Table, " rows"]
    column_nodes: Int[Table, " columns"]
    capacities: Int[Table, "bins+2"]
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    units: Amount
    types: int = static()

    @classmethod
    def of(cls, instance: Instance, sizes: SizeClass, paths: Paths) -> "SerialWeighted":
        bins_are_rows, capacities = paths.bins_are_rows, instance.capacities
        edges = TransportEdges.of(instance, bins_are_rows)
        sides = np.arange(instance.types), sizes.types + 1 + np.arange(instance.bins)
        row_nodes, column_nodes = sides[bins_are_rows], sides[not bins_are_rows]
        solver: SparsePaths | ColumnPaths
        if paths.between_columns:
            rows, columns = (sizes.types, sizes.bins)[bins_are_rows], len(column_nodes) // 8 * 8 + 8
            units = rounded(capacities.sum()) if bins_are_rows else 0
            solver = ColumnPaths.of(edges, rows, columns, units)
        else:
            rows = columns = max(sizes.types, sizes.bins) + 1
            solver = SparsePaths.of(edges, rows, columns, sizes.cheap_edges)
        empty, count = sizes.types + 1 + sizes.bins, entries(sizes.edges)
        optimum = cls(
            solver,
            padded(row_nodes, rows, fill=empty),
            np.append(padded(column_nodes, columns - 1, fill=empty), [empty + 1]),
            np.append(padded(capacities, sizes.bins + 1), [AMPLE]),
            padded(instance.edge_types, count),
            padded(instance.edge_bins, count),
            Amount.of(padded(np.append([0], instance._units.weights), count)),
            sizes.types,
        )
        return narrowed(optimum)

    @property
    def name(self) -> str:
        return self.solver.name

    @property
    def footprint(self) -> Footprint:
        return Footprint(0, 4 * sum(leaf.nbytes for leaf in jax.tree.leaves(self)), 1)

    def values(self, arrivals: Arrivals) -> Earned:
        """The value of each optimum."""
        edges = self._each_sequence(SerialWeighted._edges, arrivals.types, None).T
        return Earned((edges >= 0).sum(axis=0, dtype=jnp.int32), self.units.at(edges + 1).total())

    def uses(
        self, arrivals: Arrivals, root: Array, first: Scalar, work_limit: Scalar
    ) -> tuple[Int[Array, " edges"], Scalar]:
        """How often the optima use each edge, with ties broken at random.

        The signature is that of `RandomTies.uses`. This solver never gives up, so it returns
        `work_limit` unchanged.
        """
        ties = sequence_keys(root, first + jnp.arange(arrivals.types.shape[1], dtype=jnp.int32))
        edges = self._each_sequence(SerialWeighted._edges, arrivals.types, ties)
        return jnp.zeros(len(self.edge_bins) + 1, jnp.int32).at[edges + 1].add(1)[1:], work_limit

    def matching(self, types: Int[Array, "steps sequences"]) -> Int[Array, "steps sequences"]:
        """The bin of each arrival, or -1."""
        return self._each_sequence(SerialWeighted._bins, types, None).T

    def _each_sequence(
        self, solve: Callable[..., Solved], types: Int[Array, "steps sequences"], ties: Words | None
    ) -> Int[Array, "sequences steps"]:
        def kernel(optimum: SerialWeighted, length: Scalar, sequences: Any) -> Array:
            # A CPU adds 64-bit weights as fast as any others. Only 32-bit words enter and leave.
            with jax.enable_x64(True):
                high, low = map(jnp.int64, optimum.solver.weights)
                weights = high << 32 | low
                scratch = optimum.solver.scratch(len(optimum.column_nodes))
                return lax.scan(partial(solve, optimum, weights, length), scratch, sequences)[1]

        rows = jnp.where(types < 0, self.types, types).T
        return in_one_kernel(kernel, self, counting.length_of(types), (rows, ties))

    def _edges(self, weights: Array, length: Scalar, scratch: Any, sequence: Sequence) -> Solved:
        """The edge of each matched arrival, in no order, and then -1."""
        types, ties = sequence
        limits = jnp.append(counting.counted(types, length, self.types + 1), self.capacities)
        supplies, room = take(limits, self.row_nodes), take(limits, self.column_nodes)
        return self.solver.solve(scratch, weights, supplies, room, ties, len(types))

    def _bins(self, weights: Array, length: Scalar, scratch: Any, sequence: Sequence) -> Solved:
        """The bin of each arrival, or -1. Each type's matched edges go to its earliest arrivals."""
        (scratch, edges), types = self._edges(weights, length, scratch, sequence), sequence[0]
        order, firsts = counting.sorted_items(types, length, self.types + 1)

        def hand_out(bins: Steps, unit: Scalar, place: Scalar) -> Steps:
            return with_entry(bins, entry(order, place), entry(self.edge_bins, entry(edges, unit)))

        owners, matched = take(self.edge_types, jnp.maximum(edges, 0)), (edges >= 0).sum()
        lost = jnp.full(len(types), NONE)
        return scratch, counting.dealt(owners, matched, firsts, hand_out, lost)
