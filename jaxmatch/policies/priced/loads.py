"""How much later arrivals need each bin, by belief propagation on the graph of types.

A bin offers itself to each arrival, less readily the more it is needed. An arrival needs a bin
as far as its other neighbours offer little. One sweep updates the offers, then the loads.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.arrays import IN_RANGE, Table, stored, take
from jaxmatch.engine.columns import in_groups
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import shared_lanes

SLACK = 0.003
"""The load below which a bin counts as idle. It bounds the offers."""
EASE = 0.003
"""How much faster than in plain belief propagation large offers remove an arrival's need."""
MAX_WIDTH = 8
MAX_CELLS = 2**24  # Rows times lanes in one sweep.


class Rows(NamedTuple):
    """Neighbour lists cut into short rows, so that work follows the edges. Padding weighs 0."""

    nodes: Int[Table, " rows"]
    neighbours: Int[Table, "width rows"]
    weights: Float[Table, "width rows"]


class Network(NamedTuple):
    """Both sides' lists. A bin's neighbours weigh their rates; `types` only gives a length."""

    of_types: Rows
    of_bins: Rows
    types: Float[Table, "types 0"]


def network_of(instance: Instance) -> Network:
    """Tabulate `instance`. The shapes do not depend on its rates."""
    return Network(
        _rows_of(instance.matrix, np.ones(instance.bins)),
        _rows_of(instance.matrix.T.tocsr(), instance.rates),
        np.empty((instance.types, 0), np.float32),
    )


@jax.custom_batching.custom_vmap
def swept(
    network: Network,
    sweeps: Int[Array, ""],
    loads: Float[Array, " bins"],
    room: Float[Array, " bins"],
    remaining: Float[Array, ""],
) -> Float[Array, " bins"]:
    """`loads` after more sweeps, when the share `remaining` of the horizon is still to come."""
    return _swept_lanes(network, sweeps, (loads[:, None], room[:, None], remaining[None]))[:, 0]


@swept.def_vmap
def _swept_batch(
    size: int, batched: list[Any], network: Network, sweeps: Array, *state: Array
) -> tuple[Array, bool]:
    """Put sequences on the last axis, where they share each read of the graph."""
    if any(jax.tree.leaves(batched[:2])):
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
        return jax.vmap(swept.fun, axes)(network, sweeps, *state), True
    cells = len(network.of_types.nodes) + len(network.of_bins.nodes) + len(network.types)
    lanes = min(size, shared_lanes())
    while lanes > 1 and lanes * cells > MAX_CELLS:
        lanes //= 2

    def last(array: Array, mapped: bool) -> Array:
        array = array if mapped else jnp.broadcast_to(array, (size, *array.shape))
        return jnp.pad(array.T, [(0, 0)] * (array.ndim - 1) + [(0, -size % lanes)])

    solve = functools.partial(_swept_lanes, network, sweeps)
    return in_groups(solve, tuple(map(last, state, batched[2:])), lanes)[:, :size].T, True


def _swept_lanes(network: Network, sweeps: Array, state: tuple[Array, ...]) -> Array:
    loads, room, remaining = state
    # An arrival's own claim is all of a single place, but little of a large bin.
    own_share = 1 / jnp.maximum(room, 1)

    def sweep(_: Array, loads: Array) -> Array:
        offers = stored(room / (SLACK * jnp.maximum(room, 1) + loads * remaining))
        offered = _sums(network.of_types, len(network.types), lambda bins: take(offers, bins))
        share = take(stored(own_share), network.of_bins.nodes)
        own = take(offers, network.of_bins.nodes) * share

        def need(types: Array) -> Array:
            others = jnp.maximum(take(offered, types) - own, 0)
            return 1 / (1 + others * (1 + EASE * share * others))

        return _sums(network.of_bins, len(loads), need)

    return lax.fori_loop(jnp.int32(0), sweeps, sweep, loads)


def _sums(rows: Rows, nodes: int, value: Callable[[Array], Array]) -> Float[Array, "nodes lanes"]:
    """Each node's weighted sum of `value`, added in one order whatever the number of lanes."""
    columns = zip(jnp.asarray(rows.neighbours), jnp.asarray(rows.weights), strict=True)
    parts = functools.reduce(operator.add, (value(at) * weight[:, None] for at, weight in columns))
    totals = jnp.zeros((nodes, parts.shape[1]), jnp.float32)
    return totals.at[rows.nodes].add(parts, indices_are_sorted=True, **IN_RANGE)


def _rows_of(matrix: sp.csr_array, weights: Float[np.ndarray, " neighbours"]) -> Rows:
    lengths = np.diff(matrix.indptr)
    width = int(np.clip(np.ceil(matrix.nnz / max(np.count_nonzero(lengths), 1)), 1, MAX_WIDTH))
    offsets = offsets_of(-(-lengths // width))
    owners = owners_of(matrix.indptr)
    row, column = np.divmod(np.arange(matrix.nnz) - matrix.indptr[owners], width)
    count = max(offsets[-1], 1)
    rows = Rows(
        np.resize(owners_of(offsets), count).astype(np.int32),
        np.zeros((width, count), np.int32),
        np.zeros((width, count), np.float32),
    )
    rows.neighbours[column, offsets[owners] + row] = matrix.indices
    rows.weights[column, offsets[owners] + row] = weights[matrix.indices]
    return rows
