"""Weighted adjacency lists for a batch, and a random order of the edges that breaks ties."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int, Shaped, UInt32

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine import fan_in
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import scramble
from jaxmatch.engine.offline.weighted.prices import Price
from jaxmatch.engine.sizes import SizeClass

NO_RANK = np.uint32(2**32 - 1)
"""The largest rank, which no edge has. It is the minimum of an empty set."""


class WeightedAdjacency(NamedTuple):
    """The adjacency lists of the types, or of the bins, cut into rows of equal width.

    A cell of a row is one edge. A node without edges lists the spare edge.

    Attributes:
        neighbours: The node at the far end of each cell, and the tree that joins a node's rows.
        edges: The number of the edge in each cell.
        weights: The weight of that edge.
    """

    neighbours: fan_in.FanIn
    edges: Int[Table, "rows width"]
    weights: Price

    @classmethod
    def of(
        cls,
        ends: Int[np.ndarray, " edges"],
        far_ends: Int[np.ndarray, " edges"],
        weights: Price,
        nodes: int,
        degree: int,
        sizes: SizeClass,
    ) -> "WeightedAdjacency":
        """Group the edges by their `ends`. `weights` are padded, and end with the spare edge's."""
        offsets, spare = offsets_of(np.bincount(ends)), len(weights.high) - 1
        shapes = fan_in.shapes_for(sizes, offsets, nodes, sizes.cheap_edges, degree)
        tree = fan_in.fan_in(offsets, np.argsort(ends, kind="stable"), shapes, spare)
        edges = tree.leaves
        neighbours = np.append(far_ends, [0])[np.minimum(edges, len(ends))]
        return cls(tree._replace(leaves=neighbours), edges, weights.each(lambda w: w[edges, None]))

    def near(self, values: Shaped[Array, "nodes sequences"]) -> Shaped[Array, "rows 1 sequences"]:
        """For each cell, the value of the node whose list it is in."""
        return fan_in.rows_at(values, self.neighbours.nodes)

    def far(self, values: Shaped[Array, "_ sequences"]) -> Shaped[Array, "rows width sequences"]:
        """For each cell, the value of the neighbour."""
        return take(values, self.neighbours.leaves)

    def least(self, cells: Shaped[Array, "rows width sequences"]) -> Array:
        """Each node's minimum over its cells."""
        return fan_in.join(self.neighbours, cells.min(axis=1))

    def first(self, allowed: Bool[Array, "rows width sequences"], seeds: Array) -> Array:
        """Each node's least `rank_of` an allowed edge, or `NO_RANK` if none is allowed."""
        return self.least(jnp.where(allowed, rank_of(self.edges[:, :, None], seeds), NO_RANK))


def rank_of(edges: Int[Table, "..."], seeds: UInt32[Array, " sequences"]) -> UInt32[Array, "..."]:
    """Each edge's rank in a random order: a hash of its number, which `edge_of` can invert."""
    return scramble(jnp.uint32(edges) ^ _safe_seeds(seeds))


def edge_of(
    ranks: UInt32[Array, "... sequences"], seeds: UInt32[Array, " sequences"], spare: int
) -> Int[Array, "... sequences"]:
    """The inverse of `rank_of`, with the spare edge for `NO_RANK`."""
    return jnp.minimum(_unscramble(ranks) ^ _safe_seeds(seeds), spare).astype(jnp.int32)


def _safe_seeds(seeds: Array) -> Array:
    """The seeds with a top bit under which no edge, being below 2³¹, hashes to `NO_RANK`."""
    return seeds >> 1 | ~_unscramble(jnp.asarray(NO_RANK)) >> 31 << 31


def _unscramble(bits: Array) -> Array:
    """The inverse of `scramble`."""
    bits = (bits ^ bits >> 16) * np.uint32(pow(0xC2B2AE35, -1, 2**32))
    bits = (bits ^ bits >> 13 ^ bits >> 26) * np.uint32(pow(0x85EBCA6B, -1, 2**32))
    return bits ^ bits >> 16
