"""Fitting a policy's offsets with Adam."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.source import Source
from jaxmatch.policies.prepared import Prepared
from jaxmatch.studies.tuning.gradient import Gradient, estimate_gradient
from jaxmatch.studies.tuning.starts import Start, typical_weights

STEP_ARRIVALS = 2**17
MOST_SEQUENCES = 256
MEMORY = 0.9  # Of the baseline, from one step to the next.

PerBin = Float[Table, " bins"]
Moves = tuple[Float[Array, " bins"], Float[Array, "knots bins"]]
"""A change for the whole horizon, which every arrival informs, and one for each knot."""


class Fit(NamedTuple):
    """What one step of training hands to the next."""

    moves: Moves
    optimiser: Any
    worth: Float[Table, "knots bins"]
    turns: Float[Table, "knots bins"]


def fit_offsets(
    start: Start, prepared: Prepared, steps: int, advance: Callable[[int], None]
) -> Float[np.ndarray, "knots bins"]:
    """Offsets after `steps` batches of training sequences, which nothing is evaluated on."""
    source, initial = prepared.source, prepared.player.host.tables.offsets
    size = sequences_per_step(source)
    device = jax.local_devices()[0]
    tables, problem = prepared.player.on(device).tables, source.problem.on(device)
    # The policy's own draws must not share the key that makes the arrivals.
    root = root_key(source.seed, Purpose.TRAINING)[::-1].copy()
    instance: Any = source.instance
    coldest = padded(start.temperatures(instance).astype(np.float32), source.sizes.types, fill=1)
    paces, weights = (
        padded(part.astype(np.float32), source.sizes.bins)
        for part in (start.paces(instance), typical_weights(instance))
    )
    # Adam takes slopes below 1e-8 for none, so they must not be in the units of the weights.
    scales = np.where(weights > 0, weights, 1) ** np.float32(not start.kind.has_prices)
    zeros = np.zeros_like(initial)
    moves: Any = (zeros[0], zeros)
    fit = Fit(moves, _adam().init(moves), zeros, zeros)
    for step in range(steps):
        first, ahead = step * size, 1 - step / steps
        temperatures = coldest * np.float32(start.course.heat**ahead)
        arrivals = source.sample(device, Purpose.TRAINING, first, first + size, size)
        offsets, baseline = _current(initial, fit, weights)
        gradient = estimate_gradient(
            start.kind,
            tables._replace(offsets=offsets),
            temperatures,
            problem,
            arrivals,
            root,
            first,
            baseline,
        )
        fit = jax.block_until_ready(_improved(fit, gradient, scales, paces * ahead))
        advance(1)
    return np.asarray(_current(initial, fit, weights)[0])[:, : source.instance.bins]


def sequences_per_step(source: Source) -> int:
    """As many as hold `STEP_ARRIVALS`. It follows the horizon alone, so every machine agrees."""
    return int(np.clip(STEP_ARRIVALS // source.instance.horizon, 1, MOST_SEQUENCES))


@functools.cache
def _adam() -> optax.GradientTransformation:
    return optax.scale_by_adam()


@jax.jit
def _current(start: Float[Table, "knots bins"], fit: Fit, weights: PerBin) -> tuple[Table, Table]:
    return start + fit.moves[0] + fit.moves[1], (fit.worth + weights / 2) / (fit.turns + 1)


@jax.jit
def _improved(fit: Fit, gradient: Gradient, scales: PerBin, pace: PerBin) -> Fit:
    slopes = (jnp.sum(gradient.offsets, axis=0) / scales, gradient.offsets / scales)
    directions, optimiser = _adam().update(slopes, fit.optimiser)
    moves = jax.tree.map(lambda move, way: move + pace * way, fit.moves, directions)
    return Fit(
        moves, optimiser, MEMORY * fit.worth + gradient.worth, MEMORY * fit.turns + gradient.turns
    )
