"""Balance: each arrival pours one unit of water on its lowest neighbours, full or free."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.online.arrival import Arrival
from jaxmatch.policies.parts.lockstep import gathered, largest_in_batch, sweep
from jaxmatch.policies.parts.weighted import clocks
from jaxmatch.tables import IN_RANGE, take

Levels = Float[Array, " bins"]
DRY = 1e30  # Above any other cost, so that a bin with no new water comes last.


def start(tables: Bool[Array, "bins 0"], key: Array) -> Levels:
    return jnp.zeros(len(tables), jnp.float32)


def pour(
    levels: Levels, arrival: Arrival, log_boost: Callable[[Array], Array]
) -> tuple[Levels, Int[Array, ""]]:
    """The new levels, and a free neighbour in proportion to its new water times its boost.

    The boost is of the level before this arrival. If no free neighbour gets water, the lowest
    one is taken: it would be the next to get some.
    """
    surface = _surface(levels, arrival)

    def cost(bins: Array, edges: Array) -> Array:
        level = take(levels, bins)
        ring = jnp.log(clocks(arrival, bins) / (surface - level)) - log_boost(level)
        return jnp.where(level < surface, ring, DRY * (1 + level))

    chosen = arrival._cheapest(cost)
    # Always true. It orders the writes after the reads, which spares a copy of the levels.
    surface = jnp.where(chosen >= -1, surface, 0)

    def fill(levels: Levels, bins: Array, edges: Array, listed: Array) -> Levels:
        return levels.at[bins].max(jnp.where(listed, surface, 0), **IN_RANGE)

    return sweep(arrival, fill, levels), chosen


def _surface(levels: Levels, arrival: Arrival) -> Float[Array, ""]:
    """The level that one unit reaches: spread it over the bins below the last guess, and repeat."""
    turns, rows = gathered(arrival, levels, jnp.inf)
    zeros = jnp.zeros(rows.shape[1], jnp.float32)

    def lower(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        guess, before, _ = state

        def add(turn: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            row = lax.dynamic_index_in_dim(rows, turn, keepdims=False)
            return sums[0] + jnp.where(row < guess, row, 0), sums[1] + (row < guess)

        total, count = map(_ordered_sum, lax.fori_loop(jnp.int32(0), turns, add, (zeros, zeros)))
        guess = jnp.minimum(guess, (1 + total) / count)
        return guess, count, largest_in_batch((count != before).astype(jnp.int32))

    first = jnp.float32(jnp.inf), jnp.float32(0), jnp.int32(1)
    return lax.while_loop(lambda state: state[2] > 0, lower, first)[0]


def _ordered_sum(values: Float[Array, " width"]) -> Float[Array, ""]:
    """A sum in one order, where that of `sum` may depend on the batch size."""
    values = jnp.pad(values, (0, (1 << (len(values) - 1).bit_length()) - len(values)))
    while len(values) > 1:
        values = values[: len(values) // 2] + values[len(values) // 2 :]
    return values[0]
