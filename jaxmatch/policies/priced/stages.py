"""The horizon cut into stages, with the edges whose types may come in each."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.common.segments import Offsets, offsets_of, owners_of
from jaxmatch.engine.arrays import Table, take
from jaxmatch.instances.instance import Instance

MOST_SINGLE_STEPS = 256


class Stages(NamedTuple):
    """Each stage reads a span of entries. Under constant rates they all read the same.

    Attributes:
        total: The number of stages.
        bounds: The time at which each starts, and then 1.
        spans: Its first entry, and that after its last.
        scales: What the rates of its entries are multiplied by.
        edges: The edge of each entry.
        rates: The expected arrivals of that edge's type.
    """

    total: Int[Table, ""]
    bounds: Float[Table, " stages+1"]
    spans: Int[Table, "stages 2"]
    scales: Float[Table, " stages"]
    edges: Int[Table, " entries"]
    rates: Float[Table, " entries"]

    def locate(self, time: Float[Array, ""]) -> tuple[Int[Array, ""], Float[Array, ""]]:
        """The stage at `time`, and the share of it that has passed."""
        return interval_at(self.bounds, jnp.arange(1, len(self.bounds)) < self.total, time)


def interval_at(
    bounds: Float[Table, " intervals+1"], inner: Bool[Table, " intervals"], time: Float[Table, ""]
) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """The interval that holds `time`, and the share of it that has passed.

    `inner` marks the bounds, after the first, at which another interval starts.
    """
    interval = ((bounds[1:] <= time) & inner).sum(dtype=jnp.int32)
    first, last = take(bounds, interval), take(bounds, interval + 1)
    return interval, jnp.clip((time - first) / (last - first), 0, 1)


def stages_of(instance: Instance, count: int, whole_steps: bool) -> Stages:
    """A stage for each step if that is cheap, and otherwise `count` of them.

    Those get shorter towards the end, where prices fall fastest.
    """
    horizon, schedule = instance.horizon, instance.schedule
    lengths = np.arange(count, 0, -1) + count / 8
    lengths /= lengths.sum()
    if whole_steps and _fits_single_steps(instance, count):
        lengths = np.full(horizon, 1 / horizon)
    elif whole_steps:
        lengths = (1 + lengths * (horizon - count)) / horizon
    bounds, total = np.append([0], np.cumsum(lengths)), np.array(len(lengths))
    if schedule is None:
        spans = np.tile([0, instance.edges], (len(lengths), 1))
        edges, rates = np.arange(instance.edges), instance.rates[instance.edge_types]
        return Stages(total, bounds, spans, lengths, edges, rates)
    shares = shares_of(bounds * horizon, offsets_of(instance._period_steps))
    by_stage = (shares @ schedule).sorted_indices()
    offsets = offsets_of(instance.degrees[by_stage.indices])
    owners, ends = owners_of(offsets), offsets[by_stage.indptr]
    edges = (instance.matrix.indptr[by_stage.indices] - offsets[:-1])[owners] + np.arange(
        len(owners)
    )
    spans = np.stack([ends[:-1], ends[1:]], axis=1)
    return Stages(total, bounds, spans, np.ones(total), edges, by_stage.data[owners])


def _fits_single_steps(instance: Instance, count: int) -> bool:
    schedule = instance.schedule
    if schedule is None or not count < instance.horizon <= MOST_SINGLE_STEPS:
        return instance.horizon <= count
    steps = instance._period_steps[owners_of(schedule.indptr)]
    return bool(steps @ instance.degrees[schedule.indices] <= count * instance.edges)


def shares_of(stages: Float[np.ndarray, " stages+1"], periods: Offsets) -> sp.csr_array:
    """The share of each period that lies in each stage. Both are given by their ends, in steps."""
    stages = np.round(stages, 6)
    stages[-1] = periods[-1]
    cuts = np.union1d(stages, periods)
    stage, period = (np.searchsorted(ends, cuts[1:]) - 1 for ends in (stages, periods))
    shape = len(stages) - 1, len(periods) - 1
    return sp.csr_array((np.diff(cuts) / np.diff(periods)[period], (stage, period)), shape=shape)
