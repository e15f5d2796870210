"""What the policies do on average, by bin, by step and by type."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import Arrivals, steps_for
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.experiment import Experiment
from jaxmatch.views.progress import progress_bar

Record = Int[np.ndarray, "steps sequences"]


class Totals(NamedTuple):
    """One policy's sums over some sequences, or their means.

    Attributes:
        loads: The arrivals that each bin keeps.
        values: What each bin earns.
        gains: What each step earns.
        came: The arrivals of each type.
        served: How many of those took a place.
        in_use: If places come back, the shares of the sequence for which each bin's were taken.
    """

    loads: Float[np.ndarray, " bins"]
    values: Float[np.ndarray, " bins"]
    gains: Float[np.ndarray, " steps"]
    came: Float[np.ndarray, " types"]
    served: Float[np.ndarray, " types"]
    in_use: Float[np.ndarray, " bins"] | None


def mean_totals(
    experiment: Experiment, samples: int, progress: bool | None
) -> tuple[Float[np.ndarray, " bins"], list[Totals]]:
    """The yardstick's mean value from each bin, and the means of each policy."""
    source, size = experiment.source, experiment.batch_size(samples)
    instance, steps = source.instance, steps_for(source.instance.horizon, source.model)

    def count(device: Any, start: int, stop: int) -> tuple[Any, int]:
        def unpadded(record: Any) -> np.ndarray:
            return np.asarray(record)[:steps, : stop - start]

        arrivals = source.sample(device, Purpose.ARRIVALS, start, stop, size)
        seen, totals = jax.tree.map(unpadded, arrivals._replace(drawn=None)), []
        # One policy at a time, so that only one record of decisions is held.
        for player in experiment.players:
            _, _, taken, gains = player.play(device, arrivals, start, record=True)
            totals.append(_totals(instance, seen, unpadded(taken), unpadded(gains)))
        return (np.asarray(source.uses(device, arrivals, start), np.int64), totals), stop - start

    sums: Any = None
    with progress_bar("Sequences", samples, progress) as advance:
        for part, done in run_batches(count, 0, samples, size):
            sums = part if sums is None else jax.tree.map(np.add, sums, part)
            advance(done)
    return jax.tree.map(lambda total: total / samples, (_by_bin(instance, sums[0]), sums[1]))


def _totals(instance: AnyInstance, arrivals: Any, taken: Record, gains: np.ndarray) -> Totals:
    placed, count = taken >= 0, len(instance.rates)
    bins, types, in_use = taken[placed], arrivals.types[placed], None
    for model in instance._models:
        if not model.only_fills:
            shares = model.time_in_use(instance, types, _times(instance, arrivals)[placed])
            in_use = None if shares is None else np.bincount(bins, shares, instance.bins)
    return Totals(
        _loads(instance, taken),
        np.bincount(bins, gains[placed], instance.bins),
        gains.sum(axis=1, dtype=float),
        np.bincount(arrivals.types.ravel() + 1, minlength=count + 1)[1:],
        np.bincount(types, minlength=count),
        in_use,
    )


def _times(instance: AnyInstance, arrivals: Arrivals) -> Float[np.ndarray, "steps sequences"]:
    if arrivals.times is not None:
        return np.asarray(arrivals.times)
    steps = np.arange(len(arrivals.types))[:, None] / instance.horizon
    return np.broadcast_to(steps, arrivals.types.shape)


def _loads(instance: AnyInstance, taken: Record) -> Int[np.ndarray, " bins"]:
    if not instance.disposal:
        return np.bincount(taken[taken >= 0], minlength=instance.bins)
    cells = (taken + instance.bins * np.arange(taken.shape[1]))[taken >= 0]
    counts = np.bincount(cells, minlength=instance.bins * taken.shape[1])
    return np.minimum(counts.reshape(-1, instance.bins), instance.capacities).sum(axis=0)


def _by_bin(instance: AnyInstance, uses: np.ndarray) -> Float[np.ndarray, " bins"]:
    if isinstance(instance, DrawnInstance):
        return np.full(instance.bins, uses[0].sum() / instance.bins)  # Its bins are alike.
    values = uses[: instance.edges] * instance.edge_weights * instance._edge_chances
    return np.bincount(instance.edge_bins, values, instance.bins).astype(float)
