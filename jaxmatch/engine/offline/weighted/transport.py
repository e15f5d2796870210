"""A heaviest flow, for bins with capacities and types with many arrivals.

Each phase raises the prices as far as the flow allows, which gives every unplaced arrival a path
of tight edges, and then finds a maximum flow on the tight edges. So each phase settles an arrival.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.amounts import ENDLESS, Amount, Earned
from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.flow.solver import EdgeValues, FlowSolver, Side
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.runtime.batches import Footprint


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TransportSolver:
    """A solution is the number of arrivals on each edge."""

    flow: FlowSolver
    weights: Amount

    @classmethod
    def of(
        cls,
        core: Core,
        sizes: SizeClass,
        capacities: Int[np.ndarray, " instance_bins"],
        weights: Int[np.ndarray, " instance_edges"],
    ) -> "TransportSolver":
        column = padded(weights[core.edges], sizes.edges, fill=-1)[:, None]
        return cls(FlowSolver.of(core, sizes, capacities), Amount.of(column))

    @property
    def types(self) -> int:
        return self.flow.types

    @property
    def footprint(self) -> Footprint:
        return self.flow.footprint

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> EdgeValues:
        flow = self.flow

        def phase(state: tuple[Array, Array]) -> tuple[Array, Array]:
            tight, content = self._tight_edges(state[0])
            flows = flow.augmented(state[0], counts, ties, tight, content)
            return flows, ((counts > flow.by_type.totals(flows)) & ~content).any()

        flows = jnp.zeros((len(flow.edge_bins), counts.shape[1]), jnp.int32)
        return lax.while_loop(lambda state: state[1], phase, (flows, jnp.bool_(True)))[0]

    def values(self, flows: EdgeValues) -> Earned:
        return Earned(flows.sum(axis=0, dtype=jnp.int32), _times(self.weights, flows).total())

    def edge_uses(self, flows: EdgeValues) -> Int[Array, " edges"]:
        return self.flow.edge_uses(flows)

    def assign(
        self, flows: EdgeValues, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        return self.flow.assign(flows, types)

    def _tight_edges(
        self, flows: EdgeValues
    ) -> tuple[Bool[Array, "edges sequences"], Bool[Array, "types sequences"]]:
        """The best edges under the highest prices, and the types that gain nothing by them."""
        flow, zero = self.flow, Amount.of(0)
        held = take(flows, flow.to_bin_order)
        full = flow.by_bin.totals(held) >= flow.capacities[:, None]

        def lower(state: tuple[Amount, Amount, Array]) -> tuple[Amount, Amount, Array]:
            offered = self.weights.minus(state[1].at(flow.by_type.nodes)).at(flow.to_bin_order)
            prices = _least(flow.by_bin, offered.where(held > 0, Amount.of(ENDLESS))).where(full)
            losses = _least(flow.by_type, prices.at(flow.edge_bins).minus(self.weights))
            gains = zero.minus(losses).at_least(zero)
            return prices, gains, state[1].below(gains).any()

        prices, gains = (
            Amount(jnp.zeros(shape, jnp.int32), jnp.zeros(shape, jnp.uint32))
            for shape in (full.shape, (self.types, full.shape[1]))
        )
        start = (prices, gains, jnp.bool_(True))
        prices, gains, _ = lax.while_loop(lambda state: state[2], lower, start)
        slack = gains.at(flow.by_type.nodes).minus(self.weights.minus(prices.at(flow.edge_bins)))
        return (slack.high == 0) & (slack.low == 0), ~gains.positive()


def _least(side: Side, values: Amount) -> Amount:
    nodes = len(side.offsets) - 1
    high = jax.ops.segment_min(values.high, side.nodes, nodes, True)
    low = jnp.where(values.high == take(high, side.nodes), values.low, np.uint32(2**32 - 1))
    least = Amount(high, jax.ops.segment_min(low, side.nodes, nodes, True))
    return least.at_most(Amount.of(2**60))


def _times(amount: Amount, count: Array) -> Amount:
    """The product with counts that are not negative."""
    low, times = jnp.asarray(amount.low), count.astype(jnp.uint32)
    top = amount.high * count + ((low >> 16) * (times >> 16)).astype(jnp.int32)
    product = Amount(top, (low & 0xFFFF) * (times & 0xFFFF))
    for middle in ((low >> 16) * (times & 0xFFFF), (low & 0xFFFF) * (times >> 16)):
        product = product.plus(Amount((middle >> 16).astype(jnp.int32), middle << 16))
    return product
