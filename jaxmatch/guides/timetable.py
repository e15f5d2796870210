"""The steps over which a rule plans, under any arrival model."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from jaxmatch.instances.instance import Instance

POISSON_STEPS = 1024
"""Continuous time is cut into at least this many steps, and at least four for an arrival."""


class Timetable(NamedTuple):
    """Each period's number of steps, and the chance of each type at one of them."""

    steps: Int[np.ndarray, " periods"]
    chances: sp.csr_array


def timetable(instance: Instance, arrivals: str) -> Timetable:
    """The discrete steps of `instance`. Shuffled arrivals are treated as independent ones."""
    steps = instance._period_steps
    if arrivals == "poisson":
        steps = steps * max(math.ceil(POISSON_STEPS / instance.horizon), 4)
    rates = sp.csr_array(instance.rates[None]) if instance.schedule is None else instance.schedule
    used = np.flatnonzero(steps)
    return Timetable(steps[used], sp.csr_array(sp.diags_array(1 / steps[used]) @ rates[used]))
