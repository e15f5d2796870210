"""Regularized Greedy, by Huang, Lee, Lu and Shu.

An arrival takes the free neighbour whose loss lowers a potential least. Its cost is α(t) times
the bin's total value, plus β(t) times the fall of Σ rate × min(1, value on free bins / (θ × rate))
over the types. Call a type's value on free bins, less θ × rate, its spare. Each edge of the bin
then adds (value − spare⁺)⁺ / θ to that fall.

A step reads the edges of the free neighbours. The sequences of a batch share one queue of that
work, since padding two hops to the largest degrees costs many times more.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import IN_RANGE, Table, materialised, take
from jaxmatch.engine.choice import scatters_in_order
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.padding import in_single_loop
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import DEFAULT_GUIDE, guide_values
from jaxmatch.instances.drawn import DrawnInstance

THETA = 0.4253
UNIT = 2.0**28  # A bin's terms total at most 1. As integers, they add up alike in any order.
Spare = Float[Array, "... types"]


class Potential(NamedTuple):
    """The guide's support, sorted by bin, and what it sums to on each side."""

    offsets: Int[Table, "bins+1"]
    types: Int[Table, " edges+1"]
    values: Float[Table, " edges+1"]
    loads: Float[Table, " bins"]
    spare: Float[Table, " types"]


def coefficients(time: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """α and β."""
    slow, fast = 1 - math.log(1 - THETA), 1 / THETA
    late, later = jnp.exp(-slow * (1 - time)), jnp.exp(-fast * (1 - time))
    return 1 - (fast * late - slow * later) / (fast - slow), (late - later) / (fast - slow)


def prepare(briefing: Briefing, guide: str) -> Potential | None:
    instance = briefing.instance
    if isinstance(instance, DrawnInstance):
        if guide != DEFAULT_GUIDE:
            guide_values(briefing, guide)  # Refuses.
        return None
    values = guide_values(briefing, guide)
    # Edges of value 0 go last, unread, so that shapes depend on the graph alone.
    order = np.lexsort((instance.edge_bins, values == 0))
    return Potential(
        offsets_of(np.bincount(instance.edge_bins[values > 0], minlength=instance.bins)),
        np.append(instance.edge_types[order], [0]),
        np.append(values[order], [0.0]),
        np.bincount(instance.edge_bins, values, instance.bins).astype(float),
        np.bincount(instance.edge_types, values, instance.types) - THETA * instance.rates,
    )


def start(tables: Potential | None, key: Array) -> Spare | None:
    return None if tables is None else jnp.asarray(tables.spare)


def step(tables: Potential | None, spare: Spare, arrival: Arrival) -> tuple[Spare, Array]:
    if tables is None:
        return spare, arrival.first_free()  # By symmetry, all free bins cost the same.
    return arrival.scan(_serve, tables, spare, whole_batch=True)


def _serve(tables: Potential, spare: Spare, batch: ArrivalBatch) -> tuple[Spare, Array]:
    alpha, beta = map(materialised, coefficients(batch.time))

    def cost(chunks: Chunks) -> Array:
        own = chunks.of(alpha) * take(tables.loads, chunks.bins)
        return own + chunks.of(beta) * _falls(tables, spare, batch, chunks)

    def spend(spare: Spare, sequences: Array, places: Array, inside: Array) -> Spare:
        values = jnp.where(inside, take(tables.values, places), 0)
        owners, types = sequences[:, None], take(tables.types, places)
        if scatters_in_order():
            return spare.at[owners, types].add(-values, **IN_RANGE)
        # A bin lists each type once, so only the padding repeats. It is dropped.
        nowhere = spare.shape[1] + jnp.arange(types.size, dtype=jnp.int32).reshape(types.shape)
        cells = spare.at[owners, jnp.where(inside, types, nowhere)]
        return cells.add(-values, mode="drop", unique_indices=True)

    chosen, _ = batch.cheapest_free(cost, among=lambda chunks: chunks.real)
    starts, stops = take(tables.offsets, jnp.maximum(chosen, 0)), take(tables.offsets, chosen + 1)
    return batch.fold_ranges(spend, spare, starts, stops, batch.block, writes=True), chosen


def _falls(
    tables: Potential, spare: Spare, batch: ArrivalBatch, chunks: Chunks
) -> Float[Array, "block chunk"]:
    """How far the sum over types would fall without each bin."""
    block, width = chunks.bins.shape
    bins = materialised(chunks.bins.ravel())

    def add(sums: Array, owners: Array, places: Array, inside: Array) -> Array:
        sequences = take(chunks.sequences.ravel(), owners // width)[:, None]
        places = places.astype(jnp.uint32)
        cells = sequences * spare.shape[1] + take(tables.types, places)
        left = take(spare.ravel(), cells.astype(jnp.uint32))
        terms = take(tables.values, places) - jnp.where(left > 0, left, 0)
        units = jnp.maximum((terms * UNIT).astype(jnp.int32), 0) * inside
        return sums.at[owners].add(units.sum(axis=1, dtype=jnp.int32), **IN_RANGE)

    starts, stops = take(tables.offsets, bins), take(tables.offsets, bins + chunks.real.ravel())
    sums = batch.fold_ranges(add, jnp.zeros_like(bins), starts, stops, 2 * block)
    return sums.reshape(block, width).astype(jnp.float32) / (UNIT * THETA)


POLICY = Policy(
    "regularized-greedy",
    in_single_loop(step),
    start,
    prepare,
    axes={"offsets": "any", "types": "any", "values": "any", "loads": "any", "spare": "types"},
    options={"guide": DEFAULT_GUIDE},
    takes_capacities=False,
    summary="The free neighbour that f values least, counting the types that would run short.",
    guarantee=0.707,
    citation="Huang, Lee, Lu and Shu 2024",
)
