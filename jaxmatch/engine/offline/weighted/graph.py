"""The data of the primal-dual method: the weighted graph, the duals and the augmenting paths.

The dual variable of a type is its price, and that of a bin is its bid. An edge is tight if price +
bid = weight. Its margin is weight − bid.
"""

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
from jaxmatch.engine.offline.weighted.adjacency import WeightedAdjacency
from jaxmatch.engine.offline.weighted.floors import floors_of, stage_count
from jaxmatch.engine.offline.weighted.prices import HIGH_LIMIT, Price
from jaxmatch.engine.sizes import SizeClass, padded

TypeValues = Int[Array, "types sequences"]
Ranks = UInt32[Array, "types sequences"]
BinValues = Int[Array, "bins sequences"]


def preferring_size(units: Int[np.ndarray, " edges"]) -> Int[np.ndarray, " edges"]:
    """2w + 1, whose optimum has the most edges among the heaviest matchings under w.

    So every solver reports the same number of matches. An alternating path changes a matching's
    size by at most 1, so the added 1 never outweighs a unit of weight.
    """
    return 2 * units + 1


class Floors(NamedTuple):
    """Lower bounds on the prices and the bids, in one stage or in all. See `floors.py`."""

    prices: Price
    bids: Price


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class WeightedGraph:
    """The padded graph. Its last edge is a spare one of weight 0, which stands for "no edge".

    Attributes:
        by_bin: The adjacency lists of the bins.
        units: The weights in the instance's unit, from which a matching's value is summed.
        weights: The weights that the solver maximises: `preferring_size` of `units`.
        wide: Whether prices need their low word. It is data, so that small graphs share a program.
        stages: The number of the last stage. All floors are 0 in it, and in stage 0.
        type_count: The true number of types. `types` is the padded one, and likewise for bins.
    """

    by_bin: WeightedAdjacency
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
    ) -> WeightedGraph:
        (types, bins), edges = core.padded_nodes(sizes), sizes.cheap_edges + 1
        units = padded(instance_weights[core.edges], edges)
        odd = padded(preferring_size(units[: len(core.edges)]), edges)
        wide = bool(odd.max() >= HIGH_LIMIT)
        prices = partial(Price.of, wide=wide, two_words=wide or sizes.coarse)
        weights = prices(odd)
        floors = floors_of(core, odd[: len(core.edges)])
        stages = len(floors[0]) + 1 if len(floors[0]) else 0
        rows = stage_count(max(types, bins)) + 2 if sizes.coarse or stages else 1

        def floor_table(side: np.ndarray, nodes: int) -> Price:
            return prices(padded(np.pad(side, ((1, 0), (0, 0))), rows, nodes)[..., None])

        ends = core.edge_bins, core.edge_types
        return cls(
            WeightedAdjacency.of(*ends, weights, bins, sizes.bin_degree, sizes),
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


class Duals(NamedTuple):
    """The dual variables, which are longest-path labels in the residual graph.

    Attributes:
        bids: What the matching would gain if each bin took one more arrival.
        rounds: The round of the search in which each bid last rose. It falls along every path
            towards its root, so tight edges that tie form no cycle.
        prices: What the matching would lose if each type gave up one arrival.
    """

    bids: Price
    rounds: BinValues
    prices: Price


class AugmentingPaths(NamedTuple):
    """Alternating paths that share no node: one in each tree of tight edges.

    Attributes:
        wanted: The edge on which each bin would gain an arrival, or the spare edge.
        exits: The edge on which each type would lose one, or the spare edge.
        roots: The root of each type's tree.
        starts: The bins at which a path starts.
        on_path: The types on a path.
    """

    wanted: BinValues
    exits: TypeValues
    roots: TypeValues
    starts: Bool[Array, "bins sequences"]
    on_path: Bool[Array, "types sequences"]


class Primal(Protocol):
    """How a solver stores its matching, and the operations that a phase needs on it."""

    @property
    def graph(self) -> WeightedGraph: ...

    def empty(self, width: int) -> Any:
        """The empty matching, in `width` sequences."""

    def loads(self, matching: Any) -> tuple[TypeValues, BinValues]:
        """How many arrivals are placed, of each type and in each bin."""

    def least_margins(self, matching: Any, bids: Price) -> Price:
        """Each type's least margin, weight − bid, over its matched edges."""

    def exits(self, matching: Any, duals: Duals, seeds: Array) -> tuple[TypeValues, Ranks]:
        """For each type, the tight matched edge whose bin's bid was set in the earliest round.

        It returns that round and the edge's `rank_of`. Among equal rounds, the least rank wins.
        """

    def augmented(
        self, matching: Any, paths: AugmentingPaths, unplaced: TypeValues, room: BinValues
    ) -> Any:
        """The matching after each path has carried as many arrivals as it can."""
