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
        # Adding the loop's counter, which is 0, keeps XLA from hoisting the refresh out of the loop
        # and so running it at every step.
        seen = arrival.occupancy, arrival.time
        return refresh(state, *jax.tree.map(lambda array: array + zero.astype(array.dtype), seen))

    due = arrival.index % every == every // 2  # The first prices serve for half a period.
    # A loop of 0 or 1 turns stands in for `lax.cond`, which would copy the state at every step.
    return lax.fori_loop(jnp.int32(0), due.astype(jnp.int32), once, state)
