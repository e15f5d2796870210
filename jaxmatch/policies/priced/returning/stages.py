"""The horizon cut into stages, for bins that come back."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from jaxmatch.common.segments import offsets_of
from jaxmatch.instances.instance import Instance
from jaxmatch.models.durations.timeline import Timeline
from jaxmatch.policies.priced.stages import shares_of

POISSON_PARTS = 4  # The most stages in one step, where arrivals may come at any time.

Numbers = Float[np.ndarray, "..."]


class TimedStages:
    """About `count` stages. They end where a period or a shift does, unless those are too many.

    Attributes:
        bounds: The step at which each stage starts, and then the horizon.
        lengths: The steps of each.
        single: Whether a stage is one step, and so brings at most one arrival.
        knots: The times at which costs are computed, as shares of the span. Knot j is the last
            moment before stage j at which somebody can arrive.
        open: The share of each stage in which each bin is open.
    """

    def __init__(self, instance: Instance, count: int, whole_steps: bool) -> None:
        self.timeline, self.whole_steps = Timeline(instance), whole_steps
        self.ticks = self.timeline.tick(self.timeline.starts)
        horizon, periods = instance.horizon, offsets_of(instance._period_steps)
        shifts = np.ones((1, instance.bins)) if instance.shifts is None else instance.shifts
        shift_ends = self._shift_ends(len(shifts))
        changes = np.flatnonzero((shifts[1:] != shifts[:-1]).any(axis=1)) + 1
        count = min(count, horizon * (1 if whole_steps else POISSON_PARTS))
        self.bounds = _cut(np.union1d(periods, shift_ends[changes]), count, whole_steps)
        self.lengths = np.diff(self.bounds)
        self.single = (self.lengths == 1) & whole_steps
        self.knots = self.time_at(self.bounds - whole_steps)
        overlaps = shares_of(self.bounds, shift_ends) @ (np.diff(shift_ends)[:, None] * shifts)
        self.open = overlaps / self.lengths[:, None]
        schedule = instance.schedule
        schedule = sp.csr_array(instance.rates[None]) if schedule is None else schedule
        self._rates = (shares_of(self.bounds, periods) @ schedule).tocsr()

    def __len__(self) -> int:
        return len(self.lengths)

    def rates(self, stage: int) -> Float[np.ndarray, " types"]:
        """The expected arrivals of each type."""
        rates, row = self._rates, slice(*self._rates.indptr[stage : stage + 2])
        return np.bincount(rates.indices[row], rates.data[row], rates.shape[1])

    def time_at(self, steps: Numbers) -> Numbers:
        """The share of the span that has passed after some steps, which need not be whole."""
        whole = np.clip(steps, 0, len(self.ticks) - 1).astype(int)
        return self.timeline.starts[whole] + (steps - whole) * self.timeline.widths[whole]

    def step_at(self, times: Numbers) -> Numbers:
        """The inverse of `time_at`, within the horizon."""
        starts, widths = self.timeline.starts, self.timeline.widths
        whole = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        return whole + np.clip((times - starts[whole]) / widths[whole], 0, 1)

    def _shift_ends(self, shifts: int) -> Numbers:
        if self.whole_steps:
            return np.searchsorted(self.timeline.shift_at(self.ticks), np.arange(shifts + 1))
        return self.step_at(np.arange(shifts + 1) / shifts).round(6)


def _cut(ends: Numbers, count: int, whole_steps: bool) -> Numbers:
    """Bounds that cut each interval between `ends` evenly, into about `count` stages in all."""
    if len(ends) > count + 1:
        ends = ends[[0, -1]]
    parts = offsets_of(np.ceil(np.diff(ends) * count / ends[-1] - 1e-9).clip(1).astype(int))
    bounds = np.interp(np.arange(parts[-1] + 1), parts, ends)
    return np.unique(bounds.round(0 if whole_steps else 6))
