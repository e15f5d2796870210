"""The tables that the weighted solvers share, and what each must add."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrays import Table, static
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.weighted.floors import floors_of, stage_count
from jaxmatch.engine.offline.weighted.lists import Lists
from jaxmatch.engine.offline.weighted.prices import HIGH_LIMIT, Price
from jaxmatch.engine.sizes import SizeClass, padded

TypeValues = Int[Array, "types sequences"]
Ranks = UInt32[Array, "types sequences"]
BinValues = Int[Array, "bins sequences"]


def preferring_size(units: Int[np.ndarray, " edges"]) -> Int[np.ndarray, " edges"]:
    """Weights whose optimum is the largest of the heaviest matchings, whichever solver finds it.

    An alternating path changes a matching's size by at most 1, so the 1 never outweighs a unit.
    """
    return 2 * units + 1


class Floors(NamedTuple):
    """The least price of each type and the least bid of each bin, in one stage or in all."""

    prices: Price
    bids: Price


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Market:
    """A weighted graph. Its last edge is spare: it weighs 0, and joins no type to no bin.

    Attributes:
        units: The weights, as values add them up.
        weights: The same as prices, after `preferring_size`.
        wide: Whether prices use their low word. As data, it lets small graphs share a program.
        stages: The number of the last stage. Neither it nor stage 0 has floors.
    """

    by_bin: Lists
    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    units: Amount
    weights: Price
    wide: Bool[Table, ""]
    capacities: Int[Table, "bins 1"]
    floors: Floors
    stages: Int[Table, ""]
    type_count: Int[Table, ""]
    bin_count: Int[Table, ""]
    types: int = static()
    bins: int = static()

    @classmethod
    def of(
        cls,
        core: Core,
        sizes: SizeClass,
        capacities: Int[np.ndarray, " instance_bins"],
        instance_weights: Int[np.ndarray, " instance_edges"],
    ) -> Market:
        (types, bins), edges = core.padded_nodes(sizes), sizes.cheap_edges + 1
        units = padded(instance_weights[core.edges], edges)
        odd = padded(preferring_size(units[: len(core.edges)]), edges)
        wide = bool(odd.max() >= HIGH_LIMIT)
        prices = partial(Price.of, wide=wide, two_words=wide or sizes.coarse)
        weights = prices(odd)
        floors = floors_of(core, odd[: len(core.edges)])
        stages = len(floors[0]) and len(floors[0]) + 1
        rows = stage_count(max(types, bins)) + 2 if sizes.coarse or stages else 1

        def floor_table(side: np.ndarray, nodes: int) -> Price:
            return prices(padded(np.pad(side, ((1, 0), (0, 0))), rows, nodes)[..., None])

        return cls(
            Lists.of(core.edge_bins, core.edge_types, weights, bins, sizes.bin_degree, sizes),
            padded(core.edge_types, edges, fill=types),
            padded(core.edge_bins, edges, fill=bins),
            Amount.of(units),
            weights,
            np.array(wide),
            padded(capacities[core.bins], bins)[:, None],
            Floors(*map(floor_table, floors, (types, bins))),
            np.array(stages),
            np.array(len(core.types)),
            np.array(max(len(core.bins), 1)),
            types,
            bins,
        )

    @property
    def spare_edge(self) -> int:
        return self.edge_types.shape[-1] - 1


class Quotes(NamedTuple):
    """What each bin would gain from an arrival, and what each type would lose by giving one up.

    `rounds` tells when the search set each bid. They fall along a path, so ties make no cycle.
    """

    bids: Price
    rounds: BinValues
    prices: Price


class Moves(NamedTuple):
    """One path in each tree.

    Attributes:
        wanted: The edge on which each bin would take an arrival, or the spare edge.
        exits: The edge on which each type would give one up, or the spare edge.
        roots: The root of each type's tree.
        starts: The bins at which a path starts.
        passed: The types on a path.
    """

    wanted: BinValues
    exits: TypeValues
    roots: TypeValues
    starts: Bool[Array, "bins sequences"]
    passed: Bool[Array, "types sequences"]


class Ledger(Protocol):
    """How a solver records which arrivals the bins hold."""

    @property
    def market(self) -> Market: ...

    def empty(self, width: int) -> Any:
        """No arrival placed, in `width` sequences."""

    def loads(self, held: Any) -> tuple[TypeValues, BinValues]:
        """How many arrivals are placed, of each type and in each bin."""

    def least_margins(self, held: Any, bids: Price) -> Price:
        """Each type's least weight less bid, over the edges that it uses."""

    def exits(self, held: Any, quotes: Quotes, seeds: Array) -> tuple[TypeValues, Ranks]:
        """The earliest round and its first edge, of those whose margin is the type's price."""

    def moved(self, held: Any, moves: Moves, unplaced: TypeValues, room: BinValues) -> Any:
        """The record once each path has moved all that it can."""
