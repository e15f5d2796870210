"""How much later arrivals need each bin, by belief propagation on the graph of types.

Each bin z has a load L(z), and sends its types the message offer(z) = room / (SLACK × room + L(z) ×
the share of the horizon that remains). A type y needs z by about 1 / (1 + the offers of its other
neighbours), and L(z) is the sum of rate(y) × need over its types. One sweep updates the offers,
then the loads.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.common.segments import cut_into_rows, owners_of
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.columns import in_groups
from jaxmatch.engine.ordered import ordered_add
from jaxmatch.engine.sizes import SizeClass, entries, padded, power_of_two
from jaxmatch.instances.instance import Instance

SLACK = 0.003
"""The load below which a bin counts as idle. It bounds the offers."""
EASE = 0.003
"""How much faster than in plain belief propagation large offers remove an arrival's need."""
MAX_WIDTH = 8
COARSE_WIDTH = 4
BLOCKS = 32  # The padded rows are read in this many blocks, or as many as hold the true ones.
SMALL_CELLS = 2**14  # Nodes times sequences that it takes to hide the cost of calls.
MAX_CELLS = 2**24


class Rows(NamedTuple):
    """Neighbour lists cut into short rows, so that work follows the edges. Padding weighs 0.

    `used` is the true number of rows, once the tables are padded.
    """

    nodes: Int[Table, " rows"]
    neighbours: Int[Table, "width rows"]
    weights: Float[Table, "width rows"]
    used: Int[Table, ""] | None = None


class Network(NamedTuple):
    """Both sides' lists. A bin's neighbours weigh their rates; `types` only gives a length."""

    of_types: Rows
    of_bins: Rows
    types: Float[Table, "types 0"]


def network_of(instance: Instance, sizes: SizeClass) -> Network:
    """Tabulate `instance`, which is in the class `sizes`."""
    return Network(
        _rows_of(instance.matrix, np.ones(instance.bins), sizes),
        _rows_of(instance.matrix.T.tocsr(), instance.rates, sizes),
        np.empty((instance.types, 0), np.float32),
    )


def padded_network(network: Network, sizes: SizeClass) -> Network:
    """`network` in the shapes of its size class. Rows of padding cost no time."""

    def more(rows: Any, nodes: int) -> Rows:
        width, used = rows.neighbours.shape
        if sizes.coarse:
            width = max(width, COARSE_WIDTH)
        length = power_of_two(nodes + sizes.cheap_edges // width) if sizes.coarse else entries(used)
        length = max(length, power_of_two(used))
        cells = (padded(table, width, length) for table in (rows.neighbours, rows.weights))
        return Rows(padded(rows.nodes, length, fill=nodes - 1), *cells, np.array(used, np.int32))  # type: ignore[call-arg]

    of_types, of_bins = more(network.of_types, sizes.types), more(network.of_bins, sizes.bins)
    return Network(of_types, of_bins, np.empty((sizes.types, 0), np.float32))


@functools.partial(over_sequences, axis=-1)
def swept(
    shared: tuple[Network, Int[Array, ""]],
    loads: Float[Array, "bins sequences"],
    room: Float[Array, "bins sequences"],
    remaining: Float[Array, " sequences"],
    factors: Float[Array, "types sequences"] | None,
) -> Float[Array, "bins sequences"]:
    """`loads` after more sweeps, when the share `remaining` of the horizon is still to come.

    Any `factors` multiply the rates.
    With sequences on the last axis, they share each read of the graph.
    """
    network, sweeps = shared
    nodes = len(network.types) + len(loads)
    group = max(shared_group(), SMALL_CELLS // power_of_two(nodes))
    while group > 1 and group * 2 * nodes > MAX_CELLS:
        group //= 2
    return in_groups(
        functools.partial(_sweep, network, sweeps), (loads, room, remaining, factors), group
    )


def _sweep(network: Network, sweeps: Array, state: tuple[Any, ...]) -> Array:
    loads, room, remaining, factors = state
    # An arrival's own claim is all of a single place, but little of a large bin.
    own_share = materialised(1 / jnp.maximum(room, 1))

    def sweep(_: Array, loads: Array) -> Array:
        offers = materialised(room / (SLACK * jnp.maximum(room, 1) + loads * remaining))
        shape = len(network.types), loads.shape[1]
        offered = _sums(network.of_types, shape, lambda types, bins: take(offers, bins))

        def need(bins: Array, types: Array) -> Array:
            share = take(own_share, bins)
            others = jnp.maximum(take(offered, types) - take(offers, bins) * share, 0)
            factor = 1 if factors is None else take(factors, types)
            return factor / (1 + others * (1 + EASE * share * others))

        return _sums(network.of_bins, loads.shape, need)

    return lax.fori_loop(jnp.int32(0), sweeps, sweep, loads)


def _sums(
    rows: Rows, shape: tuple[int, ...], value: Callable[[Array, Array], Array]
) -> Float[Array, "nodes sequences"]:
    """Each node's weighted sum of `value(node, neighbour)`, added in one order in any batch."""

    def add(
        totals: Array, real: Array | None, nodes: Table, neighbours: Table, weights: Table
    ) -> Array:
        cells = zip(jnp.asarray(neighbours), jnp.asarray(weights), strict=True)
        terms = (value(jnp.asarray(nodes), at) * weight[:, None] for at, weight in cells)
        parts = functools.reduce(operator.add, terms)
        return ordered_add(totals, nodes, parts, indices_are_sorted=True, real=real)

    def add_block(turn: Array, totals: Array) -> Array:
        parts = (lax.dynamic_slice_in_dim(a, turn * block, block, -1) for a in rows[:3])
        places = turn * block + jnp.arange(block, dtype=jnp.int32)
        return add(totals, places < jnp.asarray(used), *parts)

    totals, used = jnp.zeros(shape, jnp.float32), rows.used
    if used is None:
        return add(totals, None, *rows[:3])
    block = math.gcd(len(rows.nodes), power_of_two(len(rows.nodes)) // BLOCKS)
    return lax.fori_loop(jnp.int32(0), (used + block - 1) // block, add_block, totals)


def _rows_of(
    matrix: sp.csr_array, weights: Float[np.ndarray, " neighbours"], sizes: SizeClass
) -> Rows:
    mean = matrix.nnz / max(np.count_nonzero(np.diff(matrix.indptr)), 1)
    width = COARSE_WIDTH if sizes.coarse else int(np.clip(np.ceil(mean), 1, MAX_WIDTH))
    places, filled, offsets = cut_into_rows(matrix.indptr, width)
    neighbours, count = matrix.indices[places], max(len(places), 1)
    return Rows(
        padded(owners_of(offsets).astype(np.int32), count),
        padded(neighbours.T.astype(np.int32), width, count),
        padded((weights[neighbours] * filled).T.astype(np.float32), width, count),
    )
