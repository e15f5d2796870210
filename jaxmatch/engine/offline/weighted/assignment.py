"""The assignment problem: maximum-weight matching into bins of capacity 1.

`phases.py` runs the primal-dual (Hungarian) method. This file stores its matching, as the one edge
that each bin holds. `Primal`, in `graph.py`, describes the operations that the method needs.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.offline.owners import handed_out
from jaxmatch.engine.offline.weighted.adjacency import rank_of
from jaxmatch.engine.offline.weighted.graph import (
    AugmentingPaths,
    BinValues,
    Duals,
    Ranks,
    TypeValues,
    WeightedGraph,
)
from jaxmatch.engine.offline.weighted.phases import heaviest
from jaxmatch.engine.offline.weighted.prices import Price, least
from jaxmatch.runtime.batches import Footprint


class BinEdges(NamedTuple):
    """Each bin's matched edge, with that edge's type and weight. A free bin has the spare edge."""

    edges: BinValues
    owners: BinValues
    weights: Price


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AssignmentSolver:
    """Implements `Solver`, from `solve` to `assign`, and `Primal`, from `empty` on."""

    graph: WeightedGraph

    @property
    def types(self) -> int:
        return self.graph.types

    @property
    def footprint(self) -> Footprint:
        nodes, rows = self.types + self.graph.bins, self.graph.by_bin.edges.shape[-2]
        return Footprint(0, 96 * nodes + 16 * rows, shared_group())

    def solve(self, counts: TypeValues, ties: Words | None) -> BinEdges:
        return heaviest(self, counts, ties)

    def values(self, matching: BinEdges) -> Earned:
        matched = (matching.owners < self.types).sum(axis=0, dtype=jnp.int32)
        return Earned(matched, self.graph.units.at(matching.edges).total())

    def edge_uses(self, matching: BinEdges) -> Int[Array, " edges"]:
        return jnp.zeros(self.graph.spare_edge + 1, jnp.int32).at[matching.edges].add(1)[:-1]

    def assign(
        self, matching: BinEdges, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return handed_out(matching.owners, types, self.types)

    def empty(self, width: int) -> BinEdges:
        return self._holding(jnp.full((self.graph.bins, width), self.graph.spare_edge, jnp.int32))

    def loads(self, matching: BinEdges) -> tuple[TypeValues, BinValues]:
        placed = columns.count(matching.owners, self.types)
        return placed, (matching.owners < self.types).astype(jnp.int32)

    def least_margins(self, matching: BinEdges, bids: Price) -> Price:
        return least(
            lambda: matching.weights.minus(bids),
            lambda words: columns.least(words, matching.owners, self.types),
            lambda words: self._of_owners(matching, words),
            self.graph.wide,
        )

    def exits(self, matching: BinEdges, duals: Duals, seeds: Array) -> tuple[TypeValues, Ranks]:
        prices = duals.prices.each(lambda words: self._of_owners(matching, words))
        tight = matching.weights.minus(duals.bids).equals(prices)
        owners = jnp.where(tight, matching.owners, self.types)
        rounds = columns.least(duals.rounds, owners, self.types)
        owners = jnp.where(duals.rounds == self._of_owners(matching, rounds), owners, self.types)
        return rounds, columns.least(rank_of(matching.edges, seeds), owners, self.types)

    def augmented(
        self, matching: BinEdges, paths: AugmentingPaths, unplaced: TypeValues, room: BinValues
    ) -> BinEdges:
        exits = jnp.where(paths.on_path, paths.exits, -1)
        left = self._of_owners(matching, exits) == matching.edges
        changed = jnp.where(matching.owners < self.types, left, paths.starts)
        return self._holding(jnp.where(changed, paths.wanted, matching.edges))

    def _holding(self, edges: BinValues) -> BinEdges:
        weights = self.graph.weights.each(lambda words: take(words, edges))
        return BinEdges(edges, take(self.graph.edge_types, edges), weights)

    def _of_owners(self, matching: BinEdges, values: TypeValues) -> BinValues:
        """For each bin, the value of the type that it holds. It is arbitrary for a free bin."""
        return columns.read(values, jnp.minimum(matching.owners, self.types - 1))
