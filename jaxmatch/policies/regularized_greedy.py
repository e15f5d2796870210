"""Regularized Greedy, by Huang, Lee, Lu and Shu.

An arrival takes the free neighbour whose loss lowers a potential least. Its cost is α(t) times
the bin's total value, plus β(t) times the fall of Σ rate × min(1, value on free bins / (θ × rate))
over the types. Call a type's value on free bins, less θ × rate, its spare. Each edge of the bin
then adds (value − spare⁺)⁺ / θ to that fall.

A step reads the edges of the free neighbours. The sequences of a batch share one queue of that
work, since padding two hops to the largest degrees costs many times more.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from jaxmatch.guides import DEFAULT_GUIDE, guide_shares, guide_values
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.online.arrival import Arrival
from jaxmatch.online.briefing import Briefing
from jaxmatch.online.listed_arrival import ListedArrival
from jaxmatch.online.occupancy import has_bit
from jaxmatch.online.policy import Policy
from jaxmatch.policies.parts.lockstep import fold_ranges, over_lanes
from jaxmatch.segments import offsets_of
from jaxmatch.tables import IN_RANGE, Table, stored, take

THETA = 0.4253
UNIT = 2.0**28  # A bin's terms total at most 1. As integers, they add up alike in any order.
CANDIDATES, TERMS = 4, 8  # Chunks of a type's bins, and of a bin's types.
Spare = Float[Array, " types"]


class Tables(NamedTuple):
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


def prepare(briefing: Briefing, guide: str) -> Tables | None:
    instance = briefing.instance
    if isinstance(instance, DrawnInstance):
        if guide != DEFAULT_GUIDE:
            guide_shares(briefing, guide)
        return None
    values = guide_values(briefing, guide)
    # Edges of value 0 go last, unread, so that shapes depend on the graph alone.
    order = np.lexsort((instance.edge_bins, values == 0))
    return Tables(
        offsets_of(np.bincount(instance.edge_bins[values > 0], minlength=instance.bins)),
        np.append(instance.edge_types[order], 0),
        np.append(values[order], 0.0),
        np.bincount(instance.edge_bins, values, instance.bins).astype(float),
        np.bincount(instance.edge_types, values, instance.types) - THETA * instance.rates,
    )


def start(tables: Tables | None, key: Array) -> Spare | None:
    return None if tables is None else jnp.asarray(tables.spare)


def step(tables: Tables, spare: Spare, arrival: Arrival) -> tuple[Spare, Array]:
    if not isinstance(arrival, ListedArrival):
        return spare, arrival.first_free()  # By symmetry, all free bins cost the same.
    shared = tables, arrival._graph.neighbours
    return _serve(shared, spare, arrival._occupancy.free, arrival._span, arrival.time)


@over_lanes
def _serve(
    shared: tuple[Tables, Int[Array, " neighbours"]],
    spare: Float[Array, "lanes types"],
    free: UInt32[Array, "lanes words"],
    spans: tuple[Int[Array, " lanes"], Int[Array, " lanes"]],
    time: Float[Array, " lanes"],
) -> tuple[Float[Array, "lanes types"], Int[Array, " lanes"]]:
    tables, neighbours = shared
    lanes, types = spare.shape
    block, nobody = max(lanes, 8), len(tables.loads)
    alpha, beta = (stored(part) for part in coefficients(time))

    def compare(best: tuple[Array, Array], lane: Array, edges: Array, inside: Array) -> Any:
        lane, bins = jnp.repeat(lane, CANDIDATES), stored(take(neighbours, edges).ravel())
        words = take(free.ravel(), lane * free.shape[1] + (bins >> 5))
        usable = stored((inside.ravel() & has_bit(words, bins)).astype(jnp.int32)) > 0
        falls = _falls(tables, spare, stored(lane), bins, usable, 2 * block)
        costs = take(alpha, lane) * take(tables.loads, bins) + take(beta, lane) * falls
        costs = stored(jnp.where(usable, costs, jnp.inf))
        least = best[0].at[lane].min(costs, **IN_RANGE)
        found = jnp.where(usable & (costs == take(least, lane)), bins, nobody)
        return least, jnp.where(least == best[0], best[1], nobody).at[lane].min(found, **IN_RANGE)

    none = jnp.full(lanes, jnp.inf, jnp.float32), jnp.full(lanes, nobody, jnp.int32)
    _, chosen = fold_ranges(compare, none, *spans, block, CANDIDATES)

    def spend(spare: Array, lane: Array, places: Array, inside: Array) -> Array:
        cells = lane[:, None] * types + take(tables.types, places)
        return spare.at[cells].add(-jnp.where(inside, take(tables.values, places), 0), **IN_RANGE)

    ranges = (take(tables.offsets, jnp.minimum(chosen + end, nobody)) for end in (0, 1))
    spare = fold_ranges(spend, spare.ravel(), next(ranges), next(ranges), block, TERMS)
    return spare.reshape(lanes, types), jnp.where(chosen < nobody, chosen, -1)


def _falls(
    tables: Tables,
    spare: Float[Array, "lanes types"],
    lane: Int[Array, " candidates"],
    bins: Int[Array, " candidates"],
    usable: Array,
    block: int,
) -> Float[Array, " candidates"]:
    """How far the sum over types would fall without each of the `usable` bins."""

    def add(sums: Array, owners: Array, places: Array, inside: Array) -> Array:
        cells = take(lane, owners)[:, None] * spare.shape[1] + take(tables.types, places)
        terms = take(tables.values, places) - jnp.maximum(take(spare.ravel(), cells), 0)
        terms = jnp.where(inside, jnp.maximum(terms, 0) * UNIT, 0).astype(jnp.int32)
        return sums.at[owners].add(terms.sum(axis=1, dtype=jnp.int32), **IN_RANGE)

    starts, stops = take(tables.offsets, bins), take(tables.offsets, bins + usable)
    sums = fold_ranges(add, jnp.zeros_like(bins), starts, stops, block, TERMS)
    return sums.astype(jnp.float32) / (UNIT * THETA)


POLICY = Policy(
    "regularized-greedy",
    step,
    start,
    prepare,
    options={"guide": DEFAULT_GUIDE},
    takes_capacities=False,
    summary="The free neighbour that f values least, counting the types that would run short.",
    guarantee=0.707,
    citation="Huang, Lee, Lu and Shu 2024",
)
