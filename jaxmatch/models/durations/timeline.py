"""The clock on which durations run, on the host.

A sequence has steps, and a schedule gives busy periods more of them. Durations run on a steady
clock instead, on which all periods are equally long. It counts whole ticks, so that a place whose
duration ends just as an arrival comes is free for that arrival on every device.
"""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of

MOST_TICKS = 2**29
FOREVER = 2**30
"""A duration that outlasts any sequence. Added to any tick, it still fits an int32."""
SLACK = 2
"""Ticks by which every duration and shift ends early. It outweighs the rounding of their ends."""


class Timeline:
    """The times of an instance, as shares of its span and in ticks.

    Attributes:
        shift_ticks: The length of a shift. Without shifts, the whole sequence is one.
        total: The ticks of the whole sequence.
    """

    def __init__(self, instance: Any) -> None:
        self.instance = instance
        shifts = 1 if instance.shifts is None else len(instance.shifts)
        self.shift_ticks = MOST_TICKS // shifts
        self.total = self.shift_ticks * shifts

    @cached_property
    def widths(self) -> Float[np.ndarray, " steps"]:
        """The length of each step, as a share of the span."""
        steps = self.instance._period_steps
        return np.repeat(1 / (len(steps) * np.maximum(steps, 1)), steps)

    @cached_property
    def starts(self) -> Float[np.ndarray, " steps"]:
        """The share of the span that has passed when each step begins."""
        offsets = offsets_of(self.instance._period_steps)
        periods = owners_of(offsets)
        earlier = np.arange(len(periods)) - offsets[periods]
        return periods / (len(offsets) - 1) + earlier * self.widths

    @cached_property
    def means(self) -> Float[np.ndarray, " types"]:
        """Each type's mean duration, as a share of the span. It may be infinite."""
        durations = self.instance.durations
        return np.full(self.instance.types, np.inf) if durations is None else self.share(durations)

    def share(self, durations: Float[np.ndarray, " count"]) -> Float[np.ndarray, " count"]:
        """Durations in the instance's unit, as shares of the span."""
        with np.errstate(over="ignore"):
            return durations / (self.instance.span or self.instance.horizon)

    def elapsed(self, times: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """The share of the span that has passed at `times`, which are shares of the steps."""
        place = np.asarray(times, float) * self.instance.horizon
        # The time of a step may have been rounded down to a float32.
        steps = np.minimum(place * (1 + 2**-22), self.instance.horizon - 1).astype(int)
        return self.starts[steps] + np.clip(place - steps, 0, 1) * self.widths[steps]

    def tick(self, shares: Float[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The tick at which a share of the span has passed."""
        return np.rint(np.multiply(shares, self.total)).astype(np.int32)

    def ticks(self, shares: Float[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """How many ticks a place stays taken, for durations that are shares of the span."""
        ticks = np.rint(np.minimum(shares, 4) * self.total) - SLACK
        return ticks.clip(0, FOREVER).astype(np.int32)

    def shift_at(self, ticks: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The shift in which each tick falls."""
        return np.minimum(ticks + SLACK, self.total - 1) // self.shift_ticks
