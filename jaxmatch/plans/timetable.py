"""The time of a served arrival: the share of the horizon's steps that has passed."""

from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, real_number
from jaxmatch.common.segments import offsets_of
from jaxmatch.instances.instance import Instance


class Timetable:
    """Where the periods of an instance end, in steps and in expected arrivals."""

    def __init__(self, instance: Instance) -> None:
        self._horizon = instance.horizon
        self._steps = offsets_of(instance._period_steps).astype(float)
        self._periods = np.arange(len(self._steps), dtype=float)
        self._expected = None
        if instance.schedule is not None:
            self._expected = np.append([0], np.cumsum(instance.schedule.sum(axis=1)))

    def expected(self, index: Any) -> Any:
        """The time of the step at which the arrival after `index` others is expected."""
        if self._expected is not None:
            # Nobody reports a step without an arrival, so the count runs behind the steps.
            index = np.floor(np.interp(index + 0.5, self._expected, self._steps))
        return index / self._horizon

    def told(self, time: object, period: object) -> float:
        """The time that a user gives in one of two ways."""
        if period is None:
            return real_number("time", time, 0, 1)
        if time is not None:
            raise InputError("Both a time and a period were given; give one of them.")
        period = real_number("period", period, 0, len(self._steps) - 1)
        return float(self.at(period))

    def elapsed(self, period: Any) -> float:
        """The share of all periods that has passed, if `told` took this `period`, or else NaN."""
        return np.nan if period is None else float(period) / (len(self._steps) - 1)

    def at(self, periods: Any) -> Any:
        """The time at which so many periods have passed."""
        return np.interp(periods, self._periods, self._steps) / self._horizon
