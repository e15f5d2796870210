"""Water filling, the fractional matching that Balance keeps, and a draw that rounds it.

Each bin has a level. An arrival pours one unit on its lowest neighbours, full or free, raising
them to the common surface s at which the sum of max(s − level, 0) is 1.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.online.candidates import uniforms
from jaxmatch.engine.online.ordinals import LAST
from jaxmatch.engine.online.player import every_bin
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks

Levels = Float[Array, "... bins"]
DRY = 1e30
"""Scales the cost of a bin that gets no water. Its rounding decides ties, so plans rely on it."""


def start(tables: Bool[Array, "bins 0"], key: Array) -> Levels:
    _, bins = every_bin(tables)
    return jnp.zeros(bins, jnp.float32)


def pour(
    levels: Levels, batch: ArrivalBatch, log_boost: Callable[[Array], Array]
) -> tuple[Levels, Int[Array, " sequences"]]:
    """The new levels, and a free neighbour in proportion to its new water times its boost.

    The boost is of the level before this arrival. If no free neighbour gets water, the lowest
    one is taken: it would be the next to get some.
    """
    surface = _surface(levels, batch)

    def level(chunks: Chunks) -> Array:
        return chunks.own(levels, chunks.bins)

    def water(chunks: Chunks) -> Array:
        return chunks.of(surface) - level(chunks)

    def log_time(chunks: Chunks) -> Array:
        """The log of an exponential time, at the rate water × boost. The earliest wins."""
        key = chunks.of(batch.bits[0]), chunks.of(batch.bits[1])
        clocks = -jnp.log(uniforms(key, chunks.bins))
        return jnp.log(clocks / water(chunks)) - log_boost(level(chunks))

    wet, _ = batch.cheapest_free(log_time, among=lambda chunks: water(chunks) > 0)
    dry, _ = batch.cheapest_free(lambda chunks: DRY * (1 + level(chunks)), active=wet < 0)
    chosen = jnp.maximum(wet, dry)
    # Always true. It orders the writes after the reads, which spares a copy of the levels.
    final = jnp.where(chosen >= -1, surface, 0)

    def fill(levels: Levels, chunks: Chunks) -> Levels:
        reached = jnp.where(chunks.real, chunks.of(final), 0)
        return chunks.updated(levels, chunks.bins, reached, largest=True)

    return batch.fold(fill, levels, writes=True), chosen


def _bits(levels: Levels) -> Int[Array, "..."]:
    """Integers in the order of these levels, which are never negative."""
    return lax.bitcast_convert_type(levels, jnp.int32)


def _surface(levels: Levels, batch: ArrivalBatch) -> Float[Array, " sequences"]:
    """The level that one unit of water reaches, by Newton's method.

    The first guess is 1 above the lowest neighbour. Each round spreads the unit over the neighbours
    below the guess, which can only lower it. It ends once their number stops falling.
    """

    def lower(lowest: Array, chunks: Chunks, level: Array) -> Array:
        return chunks.least(lowest, jnp.maximum(_bits(level), LAST * ~chunks.real).min(axis=1))

    fold = batch.repeated_fold(lambda chunks: chunks.own(levels, chunks.bins))
    lowest = fold(lower, jnp.full(len(batch.time), LAST)).view(jnp.float32)

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depth, before, active = state
        # Heights are summed as integers, which no batching can reorder into another result.
        unit = 2.0**30 / (depth * before.astype(jnp.float32))

        def add(sums: tuple[Array, Array], chunks: Chunks, level: Array) -> tuple[Array, Array]:
            height = level - chunks.of(lowest)
            below = chunks.real & (height < chunks.of(depth))
            units = (height * chunks.of(unit)).astype(jnp.int32) * below
            total, count = (part.sum(axis=1, dtype=jnp.int32) for part in (units, below))
            return chunks.total(sums[0], total), chunks.total(sums[1], count)

        total, count = fold(add, (jnp.zeros_like(before),) * 2, active)
        spread = (1 + total.astype(jnp.float32) / unit) / count.astype(jnp.float32)
        return (
            jnp.where(active, jnp.minimum(depth, spread), depth),
            count,
            active & (count < before),
        )

    degrees = batch.neighbours.stop - batch.neighbours.start
    first = jnp.ones_like(lowest), degrees + 1, degrees > 1
    return lowest + lax.while_loop(lambda state: state[2].any(), refine, first)[0]
