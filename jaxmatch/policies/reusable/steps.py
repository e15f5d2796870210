"""An instance step by step: who may come, which bins are open, and when a place returns."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.sizes import SizeClass, entries, padded
from jaxmatch.instances.instance import Instance
from jaxmatch.models.durations.timeline import Timeline

MOST_CELLS = 2**22  # Of a table by step and edge. A larger one keeps only every few steps.
SMALL_STEPS = 256  # Tables of up to so many steps on a small graph share one length.


class Steps:
    """The steps of `instance`. Without durations no place ever returns."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.timeline = instance, Timeline(instance)
        self.ticks = self.timeline.tick(self.timeline.starts)
        self.is_random = instance.duration_law == "exponential"
        self._periods = np.repeat(np.arange(len(instance._period_steps)), instance._period_steps)
        self._last: tuple[int, Float[np.ndarray, " types"]] = -1, instance.rates

    def arrivals(self, step: int) -> Float[np.ndarray, " types"]:
        """The chance that each type comes at `step`."""
        instance, period = self.instance, int(self._periods[step])
        if period != self._last[0]:
            schedule = instance.schedule
            rates = instance.rates if schedule is None else schedule[[period]].toarray()[0]
            self._last = period, rates / instance._period_steps[period]
        return self._last[1]

    def open(self, step: int) -> Bool[np.ndarray, " bins"]:
        """Which bins can take an arrival at `step`, if they have room."""
        shifts, usable = self.instance.shifts, self.instance.capacities > 0
        return (
            usable if shifts is None else usable & shifts[self.timeline.shift_at(self.ticks[step])]
        )

    def returns(self, step: int, means: Float[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The first step that finds a place free again after fixed durations, or the horizon."""
        due = self.ticks[step] + self.timeline.ticks(means)
        return np.maximum(np.searchsorted(self.ticks, due), step + 1)

    def survival(self, step: int) -> Float[np.ndarray, " types"]:
        """The chance that an exponential duration, under way at `step`, outlasts that step."""
        starts = self.timeline.starts
        length = (starts[step + 1] if step + 1 < len(starts) else 1) - starts[step]
        return np.exp(-length / self.timeline.means.clip(min=1e-300))

    @property
    def stride(self) -> int:
        """How many steps share a row of a `StepTable`."""
        return -(-self.instance.horizon // max(MOST_CELLS // max(self.instance.edges, 1), 1))


class StepTable(NamedTuple):
    """A number for each step and edge. `values` has a row for every `stride` steps, flattened."""

    values: Float[Table, " cells"]
    edges: Int[Table, ""]
    stride: Int[Table, ""]
    last_step: Int[Table, ""]

    @classmethod
    def of(cls, steps: Steps, rows: Float[np.ndarray, "rows edges"]) -> "StepTable":
        sizes = steps.instance.edges, steps.stride, steps.instance.horizon - 1
        return cls(rows.ravel(), *map(np.array, sizes))

    def start_of(self, step: Int[Array, ""]) -> Int[Array, ""]:
        """The place in `values` at which the row of `step` begins."""
        return jnp.minimum(step, self.last_step) // self.stride * self.edges

    def at(self, start: Int[Array, "..."], edges: Int[Array, "..."]) -> Float[Array, "..."]:
        """The numbers of `edges`, in the row that begins at `start`."""
        return jnp.asarray(self.values[start + jnp.minimum(edges, self.edges)])

    def padded(self, sizes: SizeClass) -> "StepTable":
        shared = SMALL_STEPS * sizes.cheap_edges if sizes.coarse else 0
        length = entries(max(len(self.values) + 1, min(shared, MOST_CELLS)))
        return self._replace(values=padded(self.values, length))
