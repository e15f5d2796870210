"""The balanced flow as a share on each edge, which follows sudden changes best.

A sweep of proportional response divides each edge's share by its bin's load, and rescales each
type's shares to 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, materialised, narrowed, take
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.sampling.ordered_sums import Levels, levels_of, neighbour_sums, padded_sides
from jaxmatch.policies.sampling.proportional import draw_free, race_of_edges
from jaxmatch.runtime.programs import program

SWEEPS = 8
FIRST_SWEEPS = 1000
REVIVAL = 1e-3  # Added to every share at each arrival, since a share of 0 could never grow.
TINY = 1e-25
Shares = Float[Array, " edges+1"]


class Edges(NamedTuple):
    """The edges. A last one, of no bin and no type, gives the sums their row of zeros."""

    types: Int[Table, " edges+1"]
    bins: Int[Table, " edges+1"]
    rates: Float[Table, " edges+1"]
    of_types: Levels
    of_bins: Levels


class Flow(NamedTuple):
    network: Edges
    sweeps: Int[Table, ""]
    shares: Float[Table, " edges+1"]

    @classmethod
    def of(cls, instance: Instance, sweeps: int) -> "Flow":
        sizes, nothing = size_class([instance]), np.zeros(instance.edges + 1, np.float32)
        flow = cls(network_of(instance), np.asarray(sweeps), nothing)
        free = padded(instance.capacities > 0, sizes.bins)
        shares = _first_shares(flow.padded(sizes).network, free, quick=True)
        return flow._replace(shares=np.asarray(shares)[: len(nothing)])

    def padded(self, sizes: SizeClass) -> "Flow":
        """The edges of the padding are copies of the last one, which carries nothing."""

        def more(table: Table) -> np.ndarray:
            return padded(table, sizes.edges, fill=table[-1])

        types, bins, rates, of_types, of_bins = self.network
        sums = padded_sides(of_types, of_bins, sizes)
        network = Edges(more(types), more(bins), more(rates), *sums)
        return Flow(network, self.sweeps, more(self.shares))

    def start(self) -> Shares:
        return jnp.asarray(self.shares)

    def step(self, shares: Shares, arrival: Arrival) -> tuple[Shares, Array]:
        shares = rebalance((self.network, self.sweeps), shares, arrival.free_bins)
        return shares, draw_free(arrival, race_of_edges, shares)


def network_of(instance: Instance) -> Edges:
    """The tables that `rebalance` reads."""

    def sums(owners: np.ndarray, count: int) -> Levels:
        cells = np.ones(len(owners), bool), (owners, np.arange(len(owners)))
        return levels_of(sp.csr_array(cells, shape=(count, len(owners))))

    return narrowed(
        Edges(
            np.append(instance.edge_types, [instance.types]),
            np.append(instance.edge_bins, [instance.bins]),
            np.append(instance.rates[instance.edge_types], [0.0]),
            sums(instance.edge_types, instance.types),
            sums(instance.edge_bins, instance.bins),
        )
    )


@over_sequences
def rebalance(
    shared: tuple[Edges, Int[Array, ""]],
    shares: Float[Array, "sequences edges+1"],
    free: Bool[Array, "sequences bins"],
) -> Float[Array, "sequences edges+1"]:
    """The share of its type's rate on each edge, after some sweeps over the `free` bins."""
    network, sweeps = shared

    def per(sums: Array, owners: Table) -> Array:
        return take(materialised(1 / jnp.maximum(sums, TINY)), owners)

    def rescaled(shares: Array) -> Array:
        return shares * per(neighbour_sums(network.of_types, shares), network.types)

    def sweep(_: Array, shares: Array) -> Array:
        loads = neighbour_sums(network.of_bins, shares * network.rates[:, None])
        return rescaled(shares * per(loads, network.bins))

    # With sequences last, reading an edge is one vector operation.
    usable = take(materialised(jnp.pad(free.T, ((0, 1), (0, 0))).astype(jnp.float32)), network.bins)
    return lax.fori_loop(jnp.int32(0), sweeps, sweep, rescaled(usable * (shares.T + REVIVAL))).T


@program()
def _first_shares(network: Edges, free: Bool[Table, " bins"]) -> Shares:
    return rebalance(
        (network, np.int32(FIRST_SWEEPS)), jnp.zeros(len(network.types), "float32"), free
    )
