"""Adjacency lists on which every node and edge carries one bit for each sequence.

Each side of the graph stores its lists in rows of slots, so every edge has two slots, called twins.
Arrays of bits have a last axis of words, with 32 sequences in each.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, UInt32

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.arrays import Table, materialised, static, take
from jaxmatch.engine.columns import row_numbers
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.sliced.words import union
from jaxmatch.engine.sizes import padded, rounded, rounded_degree

EdgeBits = UInt32[Array, "width rows words"]
RowBits = UInt32[Array, "rows words"]
NodeBits = UInt32[Array, "nodes words"]

WIDEST = 8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BitAdjacency:
    """The adjacency lists of the types, or of the bins, cut into rows of slots.

    Row i starts the list of node i. Longer lists continue in extra rows, which come after all the
    first rows. An empty slot points to a spare node and a spare slot, whose bits are always 0.

    Attributes:
        others: The neighbour in each slot.
        twins: The slot of the same edge on the other side.
        nodes: The node of each row.
        following: The number, among the extra rows, of the one that continues each row. An empty
            extra row follows the end of a list.
        last: The extra row that ends the list of each extra row.
        degree_bits: The bit length of the largest degree.
        widenings: The steps that `_later` needs: log₄ of the most extra rows in a list.
    """

    others: Int[Table, "width rows"]
    twins: Int[Table, "width rows"]
    nodes: Int[Table, " rows"]
    following: Int[Table, " rows"]
    last: Int[Table, " extra"]
    degree_bits: Int[Table, ""]
    widenings: Int[Table, ""]

    @property
    def count(self) -> int:
        """The padded number of nodes."""
        return self.nodes.shape[-1] - self.last.shape[-1]

    def on_rows(self, bits: NodeBits) -> RowBits:
        """Each node's bits, copied to each of its rows."""
        return take(bits, self.nodes)

    def of_neighbours(self, bits: NodeBits) -> EdgeBits:
        """For each slot, the bits of the neighbour in it."""
        return take(bits, self.others)

    def from_twins(self, bits: EdgeBits) -> EdgeBits:
        """Edge bits moved from the other side's slots to this side's."""
        return materialised(take(bits.reshape(-1, bits.shape[-1]), self.twins))

    def any(self, bits: EdgeBits) -> NodeBits:
        """For each node, the OR of its edges' bits."""
        rows = materialised(union(bits))
        return rows[: self.count] | self._later(rows, self.following[: self.count])

    def last_of(self, bits: EdgeBits) -> EdgeBits:
        """In each sequence, keep only the last set edge of each node."""

        def keep(later: RowBits, slot: RowBits) -> tuple[RowBits, RowBits]:
            return later | slot, slot & ~later

        return lax.scan(keep, self._later(union(bits), self.following), bits, reverse=True)[1]

    def _later(self, rows: RowBits, starts: Int[Table, " starts"]) -> UInt32[Array, "starts words"]:
        """The OR of a list's extra rows from each of `starts` on, by a suffix scan of radix 4."""
        if not len(self.last):
            return jnp.zeros_like(rows)
        numbers, strides = jnp.arange(len(self.last), dtype=jnp.int32), row_numbers(4)

        def widen(step: Array, extra: Array) -> Array:
            ahead = jnp.minimum(numbers + (strides << 2 * step), self.last)
            return union(take(extra, materialised(ahead)))

        extra = lax.fori_loop(np.int32(0), self.widenings, widen, rows[self.count :])
        return take(extra, starts)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SlicedGraph:
    """The lists of both sides.

    Attributes:
        slots: The slot of each edge, on the types' side.
        digits: The bits kept of a type's count of arrivals. They can hold any type's degree, and no
            more arrivals than that can be placed.
    """

    types: BitAdjacency
    bins: BitAdjacency
    slots: Int[Table, " edges"]
    digits: int = static()

    @classmethod
    def of(cls, core: Core, types: int, bins: int, edges: int) -> "SlicedGraph":
        left = _SlotLayout.of(core.edge_types, core.edge_bins, types)
        right = _SlotLayout.of(core.edge_bins, core.edge_types, bins)
        slots = padded(left.slots, edges, fill=left.spare_slot)
        # Where degrees vary, chance decides whether one exceeds 15. Always allow 8 digits there, so
        # that random graphs of one family share a program.
        digits = max(int(left.degrees.max()).bit_length(), 8 if left.extra else 4)
        return cls(left.adjacency(right), right.adjacency(left), slots, digits + -digits % 4)


class _SlotLayout(NamedTuple):
    """The slot of each edge on one side, worked out on the host. The last node is spare."""

    edge_nodes: Int[np.ndarray, " edges"]
    slots: Int[np.ndarray, " edges"]
    degrees: Int[np.ndarray, " nodes"]
    extra_offsets: Int[np.ndarray, "nodes+1"]
    width: int
    extra: int

    @classmethod
    def of(
        cls, nodes: Int[np.ndarray, " edges"], others: Int[np.ndarray, " edges"], count: int
    ) -> "_SlotLayout":
        used = np.bincount(nodes)
        degrees = padded(used, max(count, rounded(len(used) + 1)))
        # Random graphs often have a mean degree near a whole number. Adding 1.3, and not 1, gives
        # the same width on both sides of it.
        width = min(int(len(nodes) / max(len(used), 1) + 1.3), degrees.max(), WIDEST)
        width = rounded_degree(width)
        extra_offsets = offsets_of(np.maximum(degrees - 1, 0) // width)
        needed = extra_offsets[-1]
        extra = rounded(max(needed + 1, len(degrees) // 3)) if needed else 0
        # `last_of` prefers the end of a list, so neighbours of low degree go there. The noise stops
        # nodes with the same neighbours from all preferring the same one.
        noise = 1 + np.random.default_rng(0).random(len(nodes))
        order = np.argsort(nodes + 1 / (1 + np.bincount(others)[others] * noise))
        places = np.empty_like(nodes)
        places[order] = np.arange(len(nodes)) - np.repeat(offsets_of(used)[:-1], used)
        later = len(degrees) + extra_offsets[nodes] + places // width - 1
        rows = np.where(places < width, nodes, later)
        slots = places % width * (len(degrees) + extra) + rows
        return cls(nodes, slots, degrees, extra_offsets, width, int(extra))

    @property
    def spare_slot(self) -> int:
        return len(self.degrees) - 1

    def adjacency(self, other: "_SlotLayout") -> BitAdjacency:
        count, offsets, empty = len(self.degrees), self.extra_offsets, self.extra - 1
        others, twins = np.full((2, self.width, count + self.extra), other.spare_slot, np.int32)
        others.ravel()[self.slots], twins.ravel()[self.slots] = other.edge_nodes, other.slots
        owners = owners_of(offsets)
        nodes = np.append(np.arange(count), padded(owners, self.extra, fill=count - 1))
        following = np.append(offsets[:-1], np.arange(self.extra) + 1)
        following[following >= offsets[nodes + 1]] = empty
        last = padded(offsets[owners + 1] - 1, self.extra, fill=empty)
        largest = self.degrees.max(), max(np.diff(offsets).max() - 1, 0)
        degree_bits, row_bits = (int(number).bit_length() for number in largest)
        counts = np.array(degree_bits), np.array((row_bits + 1) // 2)
        return BitAdjacency(others, twins, nodes, following, last, *counts)
