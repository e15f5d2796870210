"""Maximum flow into bins with capacities, by synchronous push-relabel (Goldberg and Tarjan).

A type's excess is its unplaced arrivals. In a round, every type pushes its excess to its
lowest-labelled neighbours. A bin accepts what it has room for, or what it can evict towards a bin
with a lower label, and is then relabelled. Pushes move many arrivals at once, so no bin or type is
split into copies.

The invariant is that no bin exceeds its capacity, and that a bin's label is a lower bound on the
evictions between it and a bin with room. Each round moves arrivals down a level or raises a label,
so the loop ends without a cap on rounds. When it does, no excess has an augmenting path.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine import columns, fan_in
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.arrivals.bits import Words, below, scramble, threefry
from jaxmatch.engine.choice import declares_sorted_indices, shared_group
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.labels import UNREACHABLE, above, close_gaps
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.runtime.batches import Footprint

EdgeValues = Int[Array, "edges sequences"]


class EdgeGroups(NamedTuple):
    """The edges sorted by type, or by bin: each edge's node, and where each node's edges start."""

    nodes: Int[Table, " edges"]
    offsets: Int[Table, "nodes+1"]

    def totals(self, values: EdgeValues) -> Int[Array, "nodes sequences"]:
        """The sum over each node's edges."""
        nodes = len(self.offsets) - 1
        return jax.ops.segment_sum(values, self.nodes, nodes, declares_sorted_indices())

    def pick(
        self,
        units: EdgeValues,
        amounts: Int[Array, "nodes sequences"],
        bits: UInt32[Array, "nodes _"],
    ) -> EdgeValues:
        """How many of each edge's `units` are picked, when each node picks up to its `amounts`.

        A node's units are laid on a circle, and it picks consecutive ones from a random start.
        """
        # The running sum may wrap; differences within a node are still right.
        sums = columns.running_sums(units)
        bounds = take(sums, jnp.maximum(self.offsets - 1, 0)) * (self.offsets > 0)[:, None]
        totals = bounds[1:] - bounds[:-1]
        origins = bounds[:-1] + below(bits, jnp.maximum(totals, 1))
        of_nodes = jnp.minimum(amounts, totals), totals, origins
        amount, total, origin = (fan_in.rows_at(materialised(a), self.nodes) for a in of_nodes)
        end, size = sums[:, None] - origin, units[:, None]

        def overlap(end: Array) -> Array:
            return jnp.clip(end, 0, amount) - jnp.clip(end - size, 0, amount)

        return materialised(overlap(end) + overlap(end + total))[:, 0]


class _State(NamedTuple):
    round: Int[Array, ""]
    labels: Int[Array, "bins sequences"]
    flows: EdgeValues
    pushing: Bool[Array, ""]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FlowSolver:
    """A `Solver` whose solution is the number of arrivals on each edge, in the order by type.

    `to_bin_order` and `to_type_order` are the permutations between the two orders of the edges.
    """

    by_type: EdgeGroups
    by_bin: EdgeGroups
    edge_bins: Int[Table, " edges"]
    to_bin_order: Int[Table, " edges"]
    to_type_order: Int[Table, " edges"]
    neighbours: fan_in.FanIn
    capacities: Int[Table, " bins"]
    largest_push: Int[Table, " edges"]

    @classmethod
    def of(
        cls, core: Core, sizes: SizeClass, capacities: Int[np.ndarray, " instance_bins"]
    ) -> "FlowSolver":
        # The edges of the padding join the last type to the last bin, and carry nothing.
        (types, bins), edges = core.padded_nodes(sizes), sizes.edges
        edge_types = padded(core.edge_types, edges, fill=types - 1)
        edge_bins = padded(core.edge_bins, edges, fill=bins - 1)
        order = np.argsort(edge_bins, kind="stable")
        return cls(
            EdgeGroups(edge_types, offsets_of(np.bincount(edge_types, minlength=types))),
            EdgeGroups(edge_bins[order], offsets_of(np.bincount(edge_bins, minlength=bins))),
            edge_bins,
            order,
            np.argsort(order),
            fan_in.fan_in(core.offsets, core.edge_bins, core.list_shapes(sizes)),
            padded(capacities[core.bins], bins),
            # Twice the sum of a type's pushes must fit an int32.
            padded((2**30 - 1) // np.diff(core.offsets)[core.edge_types], edges),
        )

    @property
    def types(self) -> int:
        return self.by_type.offsets.shape[-1] - 1

    @property
    def footprint(self) -> Footprint:
        nodes = self.types + self.capacities.shape[-1]
        return Footprint(0, 24 * nodes + 64 * self.edge_bins.shape[-1], shared_group())

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> EdgeValues:
        """A maximum flow. With `ties`, each sequence breaks ties in its own way."""
        bins, width = len(self.capacities), counts.shape[1]
        if ties is None:
            ties = jnp.zeros(1, jnp.uint32), jnp.zeros(1, jnp.uint32)
        capacities = self.capacities[:, None]

        def one_round(state: _State) -> _State:
            # A bin can take its spare capacity or, if full, as much as it can evict: the arrivals
            # whose type has a neighbour with a lower label.
            lowest = fan_in.minimum(self.neighbours, state.labels)
            excess = jnp.where(lowest < UNREACHABLE, counts - self.by_type.totals(state.flows), 0)
            held = take(state.flows, self.to_bin_order)
            holder_lowest = take(lowest, take(self.by_type.nodes, self.to_bin_order))
            evictable = jnp.where(holder_lowest < take(state.labels, self.by_bin.nodes), held, 0)
            spare = capacities - self.by_bin.totals(held)
            room = jnp.where(spare > 0, spare, self.by_bin.totals(evictable))

            # Push: types send their excess to their lowest-labelled bins, which accept and evict.
            type_bits, _ = threefry(ties, columns.row_numbers(self.types), state.round)
            _, bin_bits = threefry(ties, columns.row_numbers(bins), state.round)
            best = take(state.labels, self.edge_bins) == take(lowest, self.by_type.nodes)
            open_ = jnp.minimum(take(room, self.edge_bins), self.largest_push[:, None])
            pushed = self.by_type.pick(jnp.where(best, open_, 0), excess, type_bits)
            accepted = self.by_bin.pick(take(pushed, self.to_bin_order), room, bin_bits)
            gained = self.by_bin.totals(accepted)
            held += accepted - self.by_bin.pick(evictable, gained, scramble(bin_bits))

            # Relabel: 0 for a bin with room, or else 1 + the lowest label that a holder can reach.
            reach = jnp.where(held > 0, holder_lowest, UNREACHABLE)
            reach = jax.ops.segment_min(reach, self.by_bin.nodes, bins, declares_sorted_indices())
            labels = close_gaps(jnp.where(spare > gained, 0, above(reach)), state.round)
            return _State(state.round + 1, labels, take(held, self.to_type_order), excess.any())

        labels = jnp.broadcast_to(
            jnp.where(capacities > 0, jnp.int32(0), UNREACHABLE), (bins, width)
        )
        flows = jnp.zeros((len(self.edge_bins), width), jnp.int32)
        start = _State(jnp.int32(0), labels, flows, jnp.bool_(True))
        return lax.while_loop(lambda state: state.pushing, one_round, start).flows

    def values(self, flows: EdgeValues) -> Earned:
        """The value of each matching."""
        return Earned(flows.sum(axis=0, dtype=jnp.int32))

    def edge_uses(self, flows: EdgeValues) -> Int[Array, " edges"]:
        """How many arrivals take each edge, over all sequences."""
        return flows.sum(axis=1, dtype=jnp.int32)

    def assign(
        self, flows: EdgeValues, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        """Hand each type's flow to its earliest arrivals. The rest get the number of bins."""

        def one_sequence(flows: Array, types: Array) -> Array:
            ends = jnp.cumsum(flows, dtype=jnp.int32)
            bounds = take(jnp.pad(ends, (1, 0)), self.by_type.offsets)

            def next_unit(cursors: Array, type_: Array) -> tuple[Array, Array]:
                unit = cursors[type_]
                return cursors.at[type_].set(unit + 1), unit

            units = lax.scan(next_unit, bounds, types)[1]
            bins = jnp.asarray(self.edge_bins)[jnp.searchsorted(ends, units, side="right")]
            placed = units < bounds[jnp.minimum(types + 1, self.types)]
            return jnp.where(placed, bins, len(self.capacities))

        return jax.vmap(one_sequence, 1, 1)(flows, types)
