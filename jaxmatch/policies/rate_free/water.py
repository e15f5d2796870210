"""Balance: each arrival pours one unit of water on its lowest neighbours, full or free."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE
from jaxmatch.engine.online.player import every_bin
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.policies.sampling.proportional import clocks

Levels = Float[Array, "... bins"]
DRY = 1e30  # Above any other cost, so that a bin with no new water comes last.


def start(tables: Bool[Array, "bins 0"], key: Array) -> Levels:
    return jnp.zeros(every_bin(tables)[1], jnp.float32)


def pour(
    levels: Levels, batch: ArrivalBatch, log_boost: Callable[[Array], Array]
) -> tuple[Levels, Int[Array, " sequences"]]:
    """The new levels, and a free neighbour in proportion to its new water times its boost.

    The boost is of the level before this arrival. If no free neighbour gets water, the lowest
    one is taken: it would be the next to get some.
    """
    surface = _surface(levels, batch)

    def cost(chunks: Chunks) -> Array:
        level = chunks.own(levels, chunks.bins)
        water = chunks.of(surface) - level
        ring = jnp.log(clocks(batch, chunks) / water) - log_boost(level)
        return jnp.where(water > 0, ring, DRY * (1 + level))

    chosen, _ = batch.cheapest_free(cost)
    # Always true. It orders the writes after the reads, which spares a copy of the levels.
    final = jnp.where(chosen >= -1, surface, 0)

    def fill(levels: Levels, chunks: Chunks) -> Levels:
        reached = jnp.where(chunks.real, chunks.of(final), 0)
        return levels.at[chunks.sequences, chunks.bins].max(reached, **IN_RANGE)

    return batch.fold(fill, levels), chosen


def _surface(levels: Levels, batch: ArrivalBatch) -> Float[Array, " sequences"]:
    """The level that one unit reaches: spread it over the bins below the last guess, and repeat."""

    def lower(lowest: Array, chunks: Chunks) -> Array:
        level = jnp.where(chunks.real, chunks.own(levels, chunks.bins), jnp.inf)
        return chunks.least(lowest, level.min(axis=1))

    lowest = batch.fold(lower, jnp.full_like(batch.time, jnp.inf))

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depth, before, active = state
        # Heights are summed as integers, which no batching can reorder into another result.
        unit = 2.0**30 / (depth * before.astype(jnp.float32))

        def add(sums: Array, chunks: Chunks) -> Array:
            height = chunks.own(levels, chunks.bins) - chunks.of(lowest)
            below = chunks.real & (height < chunks.of(depth))
            units = jnp.where(below, height * chunks.of(unit), 0).astype(jnp.int32)
            both = jnp.stack([part.sum(axis=1, dtype=jnp.int32) for part in (units, below)], 1)
            return chunks.total(sums, both)

        total, count = batch.fold(add, jnp.zeros((len(depth), 2), jnp.int32), active).T
        spread = (1 + total.astype(jnp.float32) / unit) / count.astype(jnp.float32)
        return (
            jnp.where(active, jnp.minimum(depth, spread), depth),
            count,
            active & (count < before),
        )

    degrees = batch.neighbours.stop - batch.neighbours.start
    first = jnp.ones_like(lowest), degrees + 1, degrees > 1
    return lowest + lax.while_loop(lambda state: state[2].any(), refine, first)[0]
