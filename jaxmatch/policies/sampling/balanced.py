"""Balanced allocation, by Dütting, Feldman and Molina, solved approximately.

Every type spreads its whole rate over its free neighbours so that the sum of squared loads is
least, and an arrival follows its type's flow. The flow is found by proportional response: divide
each edge's share by its bin's load, and rescale each type's shares to 1. That converges to a
balanced flow, but each arrival runs only `sweeps` rounds, from the flow of the one before. So the
paper's ratio of 0.8206 is not proven for this rule.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.arrays import Table, materialised, narrowed, take
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.fan_in import loose_shapes
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import (
    SizeClass,
    padded,
    rounded,
    rounded_degree,
)
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.sampling.ordered_sums import Levels, levels_of, neighbour_sums, padded_levels
from jaxmatch.policies.sampling.proportional import weighted_free
from jaxmatch.runtime.programs import program

FIRST_SWEEPS = 1000
REVIVAL = 1e-3  # Added to every share at each arrival, since a share of 0 could never grow.
TINY = 1e-25
MAX_WORK = 10**11  # Edges × arrivals × sweeps of one sequence.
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


def network_of(instance: Instance) -> Edges:
    """The tables that `rebalance` reads."""

    def sums(owners: np.ndarray, count: int) -> Levels:
        cells = np.ones(len(owners), bool), (owners, np.arange(len(owners)))
        return levels_of(sp.csr_array(cells, shape=(count, len(owners))))

    return narrowed(
        Edges(
            np.append(instance.edge_types, instance.types),
            np.append(instance.edge_bins, instance.bins),
            np.append(instance.rates[instance.edge_types], 0.0),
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


def check_options(sweeps: int) -> int:
    return whole_number("sweeps", sweeps, 1, 100_000)


def prepare(briefing: Briefing, sweeps: int) -> Flow | None:
    instance, sweeps = briefing.instance, check_options(sweeps)
    if isinstance(instance, DrawnInstance):
        return None
    work = instance.edges * instance.horizon * sweeps
    if work > MAX_WORK:
        raise InputError(
            f"One sequence would update {work:.1e} edges (edges × arrivals × sweeps), and the "
            f"limit is {MAX_WORK:.0e}. Lower sweeps, or use regularized-greedy."
        )
    sizes, nothing = size_class([instance]), np.zeros(instance.edges + 1, np.float32)
    flow = Flow(network_of(instance), np.asarray(sweeps), nothing)
    shares = _first_shares(
        pad(flow, sizes).network, padded(instance.capacities > 0, sizes.bins), quick=True
    )
    return flow._replace(shares=np.asarray(shares)[: len(nothing)])


def pad(tables: Any, sizes: SizeClass) -> Any:
    """The edges of the padding are copies of the last one, which carries nothing."""
    if tables is None:
        return None

    def more(table: np.ndarray) -> np.ndarray:
        return padded(table, sizes.edges, fill=table[-1])

    def sums(levels: Levels, nodes: int, degree: int) -> Levels:
        close = [(rounded(level.shape[1] - 1), rounded_degree(len(level))) for level in levels]
        loose = loose_shapes(nodes, sizes.edges, degree)
        return padded_levels(levels, loose if sizes.coarse else close)

    types, bins, rates, of_types, of_bins = tables.network
    network = Edges(
        more(types),
        more(bins),
        more(rates),
        sums(of_types, sizes.types, sizes.degree),
        sums(of_bins, sizes.bins, sizes.bin_degree),
    )
    return Flow(network, tables.sweeps, more(tables.shares))


def start(tables: Flow | None, key: Array) -> Shares | None:
    return None if tables is None else jnp.asarray(tables.shares)


def step(tables: Flow | None, shares: Shares, arrival: Arrival) -> tuple[Shares, Array]:
    if tables is None:
        return shares, arrival.random_free()  # By symmetry, an even spread is exactly balanced.
    shares = rebalance((tables.network, tables.sweeps), shares, arrival.free_bins)
    return shares, arrival._scan(_follow, own=shares, queues=True)


def _follow(tables: None, shares: Float[Array, "sequences edges+1"], batch: ArrivalBatch) -> Array:
    return weighted_free(batch, lambda chunks: chunks.own(shares, chunks.edges))


POLICY = Policy(
    "balanced",
    PaddedStep(step, pad, start),
    start,
    prepare,
    options={"sweeps": 8},
    takes_capacities=False,
    summary="Follow the flow that loads the free bins most evenly. Approximate; 0.8206 if exact.",
    citation="Dütting, Feldman and Molina 2026",
)
