"""Balanced allocation, by Dütting, Feldman and Molina, solved approximately.

Every type spreads its whole rate over its free neighbours so that the sum of squared loads is
least, and an arrival follows its type's flow. The flow is found by proportional response: divide
each edge's share by its bin's load, and rescale each type's shares to 1. That converges to a
balanced flow, but each arrival runs only `sweeps` rounds, from the flow of the one before. So the
paper's ratio of 0.8206 is not proven for this rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.arrays import Table, narrowed, stored, take
from jaxmatch.engine.batched import over_lanes
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import Crowd, crowd_step
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.sampling.ordered_sums import Levels, levels_of, neighbour_sums
from jaxmatch.policies.sampling.proportional import weighted_free

FIRST_SWEEPS = 1000
REVIVAL = 1e-3  # Added to every share at each arrival, since a share of 0 could never grow.
TINY = 1e-25
MAX_WORK = 10**11  # Edges × arrivals × sweeps of one sequence.
Shares = Float[Array, " edges+1"]


class Network(NamedTuple):
    """The edges. A last one, of no bin and no type, gives the sums their row of zeros."""

    types: Int[Table, " edges+1"]
    bins: Int[Table, " edges+1"]
    rates: Float[Table, " edges+1"]
    of_types: Levels
    of_bins: Levels


class Tables(NamedTuple):
    network: Network
    sweeps: Int[Table, ""]
    shares: Float[Table, " edges+1"]


def network_of(instance: Instance) -> Network:
    """The tables that `rebalance` reads."""

    def sums(owners: np.ndarray, count: int) -> Levels:
        cells = np.ones(len(owners), bool), (owners, np.arange(len(owners)))
        return levels_of(sp.csr_array(cells, shape=(count, len(owners))))

    return narrowed(
        Network(
            np.append(instance.edge_types, instance.types),
            np.append(instance.edge_bins, instance.bins),
            np.append(instance.rates[instance.edge_types], 0.0),
            sums(instance.edge_types, instance.types),
            sums(instance.edge_bins, instance.bins),
        )
    )


@over_lanes
def rebalance(
    shared: tuple[Network, Int[Array, ""]],
    shares: Float[Array, "lanes edges+1"],
    free: Bool[Array, "lanes bins"],
) -> Float[Array, "lanes edges+1"]:
    """The share of its type's rate on each edge, after some sweeps over the `free` bins."""
    network, sweeps = shared

    def per(sums: Array, owners: Table) -> Array:
        return take(stored(1 / jnp.maximum(sums, TINY)), owners)

    def rescaled(shares: Array) -> Array:
        return shares * per(neighbour_sums(network.of_types, shares), network.types)

    def sweep(_: Array, shares: Array) -> Array:
        loads = neighbour_sums(network.of_bins, shares * network.rates[:, None])
        return rescaled(shares * per(loads, network.bins))

    # With sequences last, reading an edge is one vector operation.
    usable = take(stored(jnp.pad(free.T, ((0, 1), (0, 0))).astype(jnp.float32)), network.bins)
    return lax.fori_loop(jnp.int32(0), sweeps, sweep, rescaled(usable * (shares.T + REVIVAL))).T


_rebalance_once = jax.jit(rebalance)


def check_options(sweeps: int) -> int:
    return whole_number("sweeps", sweeps, 1, 100_000)


def prepare(briefing: Briefing, sweeps: int) -> Tables | None:
    instance, sweeps = briefing.instance, check_options(sweeps)
    if isinstance(instance, DrawnInstance):
        return None
    work = instance.edges * instance.horizon * sweeps
    if work > MAX_WORK:
        raise InputError(
            f"One sequence would update {work:.1e} edges (edges × arrivals × sweeps), and the "
            f"limit is {MAX_WORK:.0e}. Lower sweeps, or use regularized-greedy."
        )
    network, nothing = network_of(instance), np.zeros(instance.edges + 1, np.float32)
    shares = _rebalance_once((network, np.int32(FIRST_SWEEPS)), nothing, instance.capacities > 0)
    return Tables(network, np.asarray(sweeps), np.asarray(shares))


def start(tables: Tables | None, key: Array) -> Shares | None:
    return None if tables is None else jnp.asarray(tables.shares)


def step(tables: Tables | None, shares: Shares, arrival: Arrival) -> tuple[Shares, Array]:
    if tables is None:
        return shares, arrival.random_free()  # By symmetry, an even spread is exactly balanced.
    shares = rebalance((tables.network, tables.sweeps), shares, arrival.free_bins)
    return shares, _follow(None, shares, arrival)[1]


@crowd_step
def _follow(
    tables: None, shares: Float[Array, "lanes edges+1"], crowd: Crowd
) -> tuple[None, Array]:
    return None, weighted_free(crowd, lambda chunks: chunks.own(shares, chunks.edges))


POLICY = Policy(
    "balanced",
    step,
    start,
    prepare,
    options={"sweeps": 8},
    takes_capacities=False,
    summary="Follow the flow that loads the free bins most evenly. Approximate; 0.8206 if exact.",
    citation="Dütting, Feldman and Molina 2026",
)
