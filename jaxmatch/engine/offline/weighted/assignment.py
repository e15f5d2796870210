"""The weighted solver for bins of capacity 1, which records the one edge that each bin holds."""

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
from jaxmatch.engine.offline.weighted.lists import rank_of
from jaxmatch.engine.offline.weighted.market import (
    BinValues,
    Market,
    Moves,
    Quotes,
    Ranks,
    TypeValues,
)
from jaxmatch.engine.offline.weighted.phases import heaviest
from jaxmatch.engine.offline.weighted.prices import Price, least
from jaxmatch.runtime.batches import Footprint


class Held(NamedTuple):
    """Each bin's edge, with its type and its weight. A free bin holds the spare edge."""

    edges: BinValues
    owners: BinValues
    weights: Price


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AssignmentSolver:
    """A `Solver` and its own `Ledger`."""

    market: Market

    @property
    def types(self) -> int:
        return self.market.types

    @property
    def footprint(self) -> Footprint:
        nodes, rows = self.types + self.market.bins, self.market.by_bin.edges.shape[-2]
        return Footprint(0, 96 * nodes + 16 * rows, shared_group())

    def solve(self, counts: TypeValues, ties: Words | None) -> Held:
        return heaviest(self, counts, ties)

    def values(self, held: Held) -> Earned:
        matched = (held.owners < self.types).sum(axis=0, dtype=jnp.int32)
        return Earned(matched, self.market.units.at(held.edges).total())

    def edge_uses(self, held: Held) -> Int[Array, " edges"]:
        return jnp.zeros(self.market.spare_edge + 1, jnp.int32).at[held.edges].add(1)[:-1]

    def assign(
        self, held: Held, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return handed_out(held.owners, types, self.types)

    def empty(self, width: int) -> Held:
        return self._holding(jnp.full((self.market.bins, width), self.market.spare_edge, jnp.int32))

    def loads(self, held: Held) -> tuple[TypeValues, BinValues]:
        return columns.count(held.owners, self.types), (held.owners < self.types).astype(jnp.int32)

    def least_margins(self, held: Held, bids: Price) -> Price:
        return least(
            lambda: held.weights.minus(bids),
            lambda words: columns.least(words, held.owners, self.types),
            lambda words: self._of_owners(held, words),
            self.market.wide,
        )

    def exits(self, held: Held, quotes: Quotes, seeds: Array) -> tuple[TypeValues, Ranks]:
        prices = quotes.prices.each(lambda words: self._of_owners(held, words))
        owners = jnp.where(held.weights.minus(quotes.bids).equals(prices), held.owners, self.types)
        rounds = columns.least(quotes.rounds, owners, self.types)
        owners = jnp.where(quotes.rounds == self._of_owners(held, rounds), owners, self.types)
        return rounds, columns.least(rank_of(held.edges, seeds), owners, self.types)

    def moved(self, held: Held, moves: Moves, unplaced: TypeValues, room: BinValues) -> Held:
        left = self._of_owners(held, jnp.where(moves.passed, moves.exits, -1)) == held.edges
        changed = jnp.where(held.owners < self.types, left, moves.starts)
        return self._holding(jnp.where(changed, moves.wanted, held.edges))

    def _holding(self, edges: BinValues) -> Held:
        weights = self.market.weights.each(lambda words: take(words, edges))
        return Held(edges, take(self.market.edge_types, edges), weights)

    def _of_owners(self, held: Held, values: TypeValues) -> BinValues:
        return columns.read(values, jnp.minimum(held.owners, self.types - 1))
