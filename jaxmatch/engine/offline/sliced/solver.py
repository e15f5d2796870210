"""The `Solver` interface to the bit-sliced breadth-first matching of `phases.py`."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import materialised, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.choice import shared_group, sliced_group
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.offline.owners import handed_out
from jaxmatch.engine.offline.sliced import phases
from jaxmatch.engine.offline.sliced.adjacency import EdgeBits, SlicedGraph
from jaxmatch.engine.offline.sliced.words import BLOCK, tally, unpacked
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.runtime.batches import Footprint


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SlicedSolver:
    """A solution has a bit for each edge and sequence, which is set if the edge is matched."""

    graph: SlicedGraph

    @classmethod
    def of(cls, core: Core, sizes: SizeClass) -> "SlicedSolver":
        return cls(SlicedGraph.of(core, *core.padded_nodes(sizes), sizes.edges))

    @property
    def types(self) -> int:
        return self.graph.types.count

    @property
    def footprint(self) -> Footprint:
        nodes, edges = self.types + self.graph.bins.count, self.graph.slots.shape[-1]
        return Footprint(0, 12 * nodes + 2 * edges, sliced_group(edges), BLOCK)

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> EdgeBits:
        return phases.matched_edges(self.graph, counts, ties)

    def values(self, used: EdgeBits) -> Earned:
        return Earned(tally(self.graph.bins.any(self.graph.bins.from_twins(used))))

    def edge_uses(self, used: EdgeBits) -> Int[Array, " edges"]:
        uses = lax.population_count(used).sum(axis=2, dtype=jnp.int32)
        return take(uses.ravel(), self.graph.slots)

    def assign(
        self, used: EdgeBits, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        bins = self.graph.bins
        used = bins.from_twins(used)
        codes = (self.types - bins.others).astype(jnp.uint32)[:, :, None]
        # Each bin's owner, read off one binary digit at a time. A free bin's code is 0.
        digits = lax.map(
            lambda digit: bins.any(used & -(codes >> digit & 1)),
            jnp.arange(self.types.bit_length(), dtype=jnp.uint32),
        )

        def hand_out(group: tuple[Array, Array]) -> Array:
            types, numbers = group
            planes = materialised(jnp.take(digits, numbers[::BLOCK] // BLOCK, axis=2, mode="clip"))
            code = sum(unpacked(bits) << place for place, bits in enumerate(planes))
            owners = materialised(self.types - jnp.asarray(code).astype(jnp.int32))
            return handed_out(owners[:, : len(numbers)], types, self.types)

        numbers = jnp.arange(types.shape[1], dtype=jnp.int32)
        return columns.in_groups(hand_out, (types, numbers), shared_group())
