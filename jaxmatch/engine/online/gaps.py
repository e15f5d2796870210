"""Sequences with empty steps between their arrivals, which no policy must see."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Outcome, rollout_batch

Steps = Int[Array, "steps sequences"]


def rollout_with_gaps(
    graph: Graph, player: Player, arrivals: Arrivals, horizon: Int[Table, ""], keys: Words
) -> Outcome:
    """`rollout_batch` for any sequences. The empty steps go last, and arrivals keep their times."""
    present, steps = arrivals.types >= 0, len(arrivals.types)
    numbers = jnp.broadcast_to(columns.row_numbers(steps), present.shape)
    if arrivals.times is None:
        arrivals = arrivals._replace(times=numbers.astype(jnp.float32) / jnp.float32(horizon))

    def places() -> Steps:
        return jnp.cumsum(present, axis=0, dtype=jnp.int32) - 1

    def closed_up(arrivals: Arrivals) -> Arrivals:
        sources = columns.least(numbers, jnp.where(present, places(), steps), steps)

        def moved(part: Array) -> Array:
            rows = jnp.minimum(sources, steps - 1)
            return jnp.take_along_axis(part, rows if part.ndim == 2 else rows[:, None], axis=0)

        packed = jax.tree.map(moved, arrivals)
        return packed._replace(types=jnp.where(sources < steps, packed.types, NO_ARRIVAL))

    def opened(moves: tuple[Array, Array]) -> tuple[Array, Array]:
        bins, gains = (columns.read(part, jnp.maximum(places(), 0)) for part in moves)
        return jnp.where(present, bins, -1), jnp.where(present, gains, 0)

    gaps = (present[1:] & ~present[:-1]).any()
    arrivals = lax.cond(gaps, closed_up, lambda same: same, arrivals)
    outcome = rollout_batch(graph, player, arrivals, horizon, keys)
    return Outcome(*outcome[:2], *lax.cond(gaps, opened, lambda same: same, outcome[2:]))
