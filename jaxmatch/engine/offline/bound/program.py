"""The linear program of a sequence with n arrivals of each type, and proofs about its value.

    maximise Σ w x  over flows x ≥ 0,  with  Σ_z x ≤ n_y,  Σ_y w x ≤ B_z,  Σ_y π x ≤ C_z.

π is the chance that an offer succeeds, or 1, and the bid w is π times the weight.
Any discounts α in [0, 1] and fees β ≥ 0 on the bins bound it from above, by

    Σ_z (B_z α_z + C_z β_z) + Σ_y n_y max(0, max_z w_yz (1 − α_z) − π_yz β_z).
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.offline.bound.arithmetic import Groups, ratio, times, total
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass, padded

OnEdges = Float[Array, "edges sequences"]
OnTypes = Float[Array, "types sequences"]
OnBins = Float[Array, "bins sequences"]

MARGIN = 2.0**-17
"""128 float32 roundings. No term of a proof meets half as many, since its sums are trees."""


class LinearProgram(NamedTuple):
    """All of the program but the counts. Edges of the padding bid 0."""

    edge_types: Int[Table, " edges"]
    edge_bins: Int[Table, " edges"]
    by_type: Groups
    by_bin: Groups
    bids: Float[Table, "edges 1"]
    budgets: Float[Table, "bins 1"]
    capacities: Float[Table, "bins 1"]
    chances: Float[Table, "edges 1"] | None

    @classmethod
    def of(
        cls,
        core: Core,
        sizes: SizeClass,
        weights: Int[np.ndarray, " edges"],
        budgets: Int[np.ndarray, " bins"],
        capacities: Int[np.ndarray, " bins"],
        chances: Float[np.ndarray, " edges"] | None = None,
    ) -> LinearProgram:
        """From amounts in the core's order."""
        (types, bins), edges = core.padded_nodes(sizes), sizes.edges
        # A payment is cut to what is left, so no bid pays more than the whole budget.
        bids = np.minimum(weights, budgets[core.edge_bins]) * (1 if chances is None else chances)
        return cls(
            padded(core.edge_types, edges),
            padded(core.edge_bins, edges),
            Groups.of(core.edge_types, types, sizes.degree, sizes),
            Groups.of(core.edge_bins, bins, sizes.bin_degree, sizes),
            padded(bids.astype(np.float32), edges)[:, None],
            padded(budgets.astype(np.float32), bins)[:, None],
            padded(capacities.astype(np.float32), bins)[:, None],
            None if chances is None else padded(chances.astype(np.float32), edges)[:, None],
        )

    def at_types(self, values: OnTypes) -> OnEdges:
        return take(values, self.edge_types)

    def at_bins(self, values: Float[Table, "bins sequences"]) -> OnEdges:
        return take(values, self.edge_bins)

    def spending(self, flows: OnEdges) -> OnBins:
        """What each bin pays for `flows`."""
        return self.by_bin.totals(times(self.bids, flows))

    def loads(self, flows: OnEdges) -> OnBins:
        """The places that each bin gives up for `flows`."""
        return self.by_bin.totals(flows if self.chances is None else times(self.chances, flows))

    def charged(self, fees: OnBins) -> OnEdges:
        """What an offer along each edge costs in `fees` for places."""
        fees = self.at_bins(fees)
        return fees if self.chances is None else times(self.chances, fees)

    def gains(self, discounts: OnBins, fees: OnBins) -> OnEdges:
        """What is left of each bid."""
        return times(self.bids, 1 - self.at_bins(discounts)) - self.charged(fees)

    def discounts_for(
        self, prices: OnTypes, fees: OnBins, used: Bool[Array, "edges sequences"]
    ) -> OnBins:
        """The least discounts under which no `used` edge gains more than its type's price."""
        # XLA turns a quotient into this product, but only for more than one sequence.
        kept = times(self.at_types(prices) + self.charged(fees), ratio(1, self.bids))
        return self.by_bin.largest(jnp.where(used, 1 + MARGIN - kept, 0)).clip(max=1)

    def largest_flows(self, counts: OnTypes) -> OnEdges:
        """What each edge could carry if it were alone."""
        paid_for = ratio(self.at_bins(self.budgets), self.bids)
        room = self.at_bins(self.capacities)
        room = room if self.chances is None else ratio(room, self.chances)
        return jnp.minimum(jnp.minimum(paid_for, room), self.at_types(counts))

    def repaired(self, flows: OnEdges, counts: OnTypes) -> OnEdges:
        """`flows`, scaled down at each type and then each bin until they are feasible."""

        def share(limit: Table, used: Array) -> Array:
            return jnp.where(used > limit, limit / used, 1)

        flows = times(flows, self.at_types(share(counts, self.by_type.totals(flows))))
        kept = jnp.minimum(
            share(self.budgets, self.spending(flows)),
            share(self.capacities, self.loads(flows)),
        )
        return times(flows, self.at_bins(times(kept, 1 - MARGIN)))

    def value(self, flows: OnEdges) -> Float[Array, " sequences"]:
        return total(times(self.bids, flows))

    def bound(self, discounts: OnBins, fees: OnBins, counts: OnTypes) -> Float[Array, " sequences"]:
        """A number that no flow exceeds.

        A gain may lose all its digits to the fee, but gain and fee together still cover the
        discounted bid to within a few roundings. So one margin on the whole makes up for it.
        """
        of_bins = total(times(self.budgets, discounts) + times(self.capacities, fees))
        of_types = total(times(counts, self.by_type.largest(self.gains(discounts, fees))))
        return times(of_bins + of_types, 1 + MARGIN)
