"""Sequences with empty steps between their arrivals, which no policy must see."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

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
    present = arrivals.types >= 0

    def opened(moves: tuple[Array, Array]) -> tuple[Array, Array]:
        bins, gains = (columns.read(part, jnp.maximum(_places(present), 0)) for part in moves)
        return jnp.where(present, bins, -1), jnp.where(present, gains, 0)

    arrivals, steps = closed_up(arrivals, horizon)
    outcome = rollout_batch(graph, player, arrivals, horizon, keys, steps)
    moves = lax.cond(_has_gaps(present), opened, lambda same: same, outcome[2:])
    return Outcome(outcome.earned, outcome.illegal, *moves)


def closed_up(arrivals: Arrivals, horizon: Int[Table, ""]) -> tuple[Arrivals, Steps | None]:
    """A batch with its empty steps last and the time of each arrival, and the step of each.

    The steps are None if the arrivals brought times of their own.
    """
    present, steps = arrivals.types >= 0, len(arrivals.types)
    numbers = jnp.broadcast_to(columns.row_numbers(steps), present.shape)
    origins = jnp.minimum(numbers, horizon - 1) if arrivals.times is None else None
    if arrivals.times is None:
        arrivals = arrivals._replace(times=numbers.astype(jnp.float32) / jnp.float32(horizon))

    def close(batch: tuple[Arrivals, Steps | None]) -> tuple[Arrivals, Steps | None]:
        sources = columns.least(numbers, jnp.where(present, _places(present), steps), steps)

        def moved(part: Array) -> Array:
            rows = jnp.minimum(sources, steps - 1)
            return jnp.take_along_axis(part, rows if part.ndim == 2 else rows[:, None], axis=0)

        packed, origins = jax.tree.map(moved, batch)
        return packed._replace(types=jnp.where(sources < steps, packed.types, NO_ARRIVAL)), origins

    return lax.cond(_has_gaps(present), close, lambda same: same, (arrivals, origins))


def _places(present: Bool[Array, "steps sequences"]) -> Steps:
    return jnp.cumsum(present, axis=0, dtype=jnp.int32) - 1


def _has_gaps(present: Bool[Array, "steps sequences"]) -> Bool[Array, ""]:
    return (present[1:] & ~present[:-1]).any()
