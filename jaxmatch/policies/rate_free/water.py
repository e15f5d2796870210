"""Balance: each arrival pours one unit of water on its lowest neighbours, full or free."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE, take
from jaxmatch.engine.online.scan import Chunks, Crowd
from jaxmatch.policies.sampling.proportional import clocks

Levels = Float[Array, "... bins"]
DRY = 1e30  # Above any other cost, so that a bin with no new water comes last.


def start(tables: Bool[Array, "bins 0"], key: Array) -> Levels:
    return jnp.zeros(len(tables), jnp.float32)


def pour(
    levels: Levels, crowd: Crowd, log_boost: Callable[[Array], Array]
) -> tuple[Levels, Int[Array, " lanes"]]:
    """The new levels, and a free neighbour in proportion to its new water times its boost.

    The boost is of the level before this arrival. If no free neighbour gets water, the lowest
    one is taken: it would be the next to get some.
    """
    surface = _surface(levels, crowd)

    def cost(chunks: Chunks) -> Array:
        level = chunks.own(levels, chunks.bins)
        water = take(surface, chunks.lanes) - level
        ring = jnp.log(clocks(crowd, chunks) / water) - log_boost(level)
        return jnp.where(water > 0, ring, DRY * (1 + level))

    chosen = crowd.cheapest_free(cost)
    # Always true. It orders the writes after the reads, which spares a copy of the levels.
    final = jnp.where(chosen >= -1, surface, 0)

    def fill(levels: Levels, chunks: Chunks) -> Levels:
        reached = jnp.where(chunks.real, take(final, chunks.lanes), 0)
        return levels.at[chunks.lanes, chunks.bins].max(reached, **IN_RANGE)

    return crowd.fold(fill, levels), chosen


def _surface(levels: Levels, crowd: Crowd) -> Float[Array, " lanes"]:
    """The level that one unit reaches: spread it over the bins below the last guess, and repeat."""

    def lower(lowest: Array, chunks: Chunks) -> Array:
        level = jnp.where(chunks.real, chunks.own(levels, chunks.bins), jnp.inf)
        return lowest.at[chunks.lanes[:, 0]].min(level.min(axis=1), **IN_RANGE)

    lowest = crowd.fold(lower, jnp.full_like(crowd.seen.time, jnp.inf))

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depth, before, active = state
        # Heights are summed as integers, which no batching can reorder into another result.
        unit = 2.0**30 / (depth * before.astype(jnp.float32))

        def add(sums: Array, chunks: Chunks) -> Array:
            height = chunks.own(levels, chunks.bins) - take(lowest, chunks.lanes)
            below = chunks.real & (height < take(depth, chunks.lanes))
            units = jnp.where(below, height * take(unit, chunks.lanes), 0).astype(jnp.int32)
            both = jnp.stack([part.sum(axis=1, dtype=jnp.int32) for part in (units, below)], 1)
            return sums.at[chunks.lanes[:, 0]].add(both, **IN_RANGE)

        total, count = crowd.fold(add, jnp.zeros((len(depth), 2), jnp.int32), active).T
        spread = (1 + total.astype(jnp.float32) / unit) / count.astype(jnp.float32)
        return (
            jnp.where(active, jnp.minimum(depth, spread), depth),
            count,
            active & (count < before),
        )

    degrees = crowd.seen.stop - crowd.seen.start
    first = jnp.ones_like(lowest), degrees + 1, degrees > 1
    return lowest + lax.while_loop(lambda state: state[2].any(), refine, first)[0]
