"""Each node's weighted edges, and a random choice among the edges that tie."""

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

LAST = np.uint32(2**32 - 1)
"""The rank of no edge."""


class Lists(NamedTuple):
    """The lists of one side, in cells. An empty list holds the spare edge."""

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
    ) -> "Lists":
        """`weights` are padded, and the last is that of the spare edge."""
        offsets, spare = offsets_of(np.bincount(ends)), len(weights.high) - 1
        if sizes.coarse:
            shapes = fan_in.loose_shapes(nodes, sizes.cheap_edges, degree)
        else:
            shapes = fan_in.close_shapes(nodes, offsets)
        graph = fan_in.fan_in(offsets, np.argsort(ends, kind="stable"), shapes, spare)
        edges = graph.leaves
        neighbours = np.append(far_ends, 0)[np.minimum(edges, len(ends))]
        return cls(graph._replace(leaves=neighbours), edges, weights.each(lambda w: w[edges, None]))

    def near(self, values: Shaped[Array, "nodes sequences"]) -> Shaped[Array, "rows 1 sequences"]:
        """For each cell, the value of the node whose list it is in."""
        return fan_in.rows_at(values, self.neighbours.nodes)

    def far(self, values: Shaped[Array, "_ sequences"]) -> Shaped[Array, "rows width sequences"]:
        """For each cell, the value of the neighbour."""
        return take(values, self.neighbours.leaves)

    def least(self, cells: Shaped[Array, "rows width sequences"]) -> Array:
        """The least in each list."""
        return fan_in.join(self.neighbours, cells.min(axis=1))

    def first(self, allowed: Bool[Array, "rows width sequences"], seeds: Array) -> Array:
        """The least rank of an allowed edge in each list."""
        return self.least(jnp.where(allowed, rank_of(self.edges[:, :, None], seeds), LAST))


def rank_of(edges: Int[Table, "..."], seeds: UInt32[Array, " sequences"]) -> UInt32[Array, "..."]:
    """A random order of the edges for each seed."""
    return scramble(jnp.uint32(edges) ^ _avoiding_last(seeds))


def edge_of(
    ranks: UInt32[Array, "... sequences"], seeds: UInt32[Array, " sequences"], spare: int
) -> Int[Array, "... sequences"]:
    """The inverse of `rank_of`, with the spare edge for `LAST`."""
    return jnp.minimum(_unscramble(ranks) ^ _avoiding_last(seeds), spare).astype(jnp.int32)


def _avoiding_last(seeds: Array) -> Array:
    """Seeds under which `LAST` is the rank of a number past 2³¹."""
    return seeds >> 1 | ~_unscramble(jnp.asarray(LAST)) >> 31 << 31


def _unscramble(bits: Array) -> Array:
    bits = (bits ^ bits >> 16) * np.uint32(pow(0xC2B2AE35, -1, 2**32))
    bits = (bits ^ bits >> 13 ^ bits >> 26) * np.uint32(pow(0x85EBCA6B, -1, 2**32))
    return bits ^ bits >> 16
