"""Bringing a policy's prices up to date every so many arrivals."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, Tree
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.occupancy import Occupancy


def when_due(
    refresh: Callable[[Tree, Occupancy, Float[Array, ""]], Tree],
    state: Tree,
    arrival: Arrival,
    every: Int[Table, ""],
) -> Tree:
    """`refresh(state, occupancy, time)` once in `every` arrivals, and otherwise `state`."""

    def once(zero: Array, state: Tree) -> Tree:
        # XLA would move whatever ignores the loop's counter out of the loop, into every step.
        seen = arrival._occupancy, arrival.time
        return refresh(state, *jax.tree.map(lambda array: array + zero.astype(array.dtype), seen))

    # The first prices serve half a period. A loop of no turns copies nothing, unlike `cond`.
    due = arrival.index % every == every // 2
    return lax.fori_loop(jnp.int32(0), due.astype(jnp.int32), once, state)
