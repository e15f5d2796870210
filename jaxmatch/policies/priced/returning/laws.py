"""When places return, for a few durations between which those of the types are interpolated.

A law answers one question for each pass. Forward: how many of the places that were taken are still
out? Backward: how much of what a bin fails to earn later falls within a duration that starts now?
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.instances.instance import Instance
from jaxmatch.models.durations.timeline import Timeline
from jaxmatch.policies.priced.returning.stages import Numbers, TimedStages

LONGEST = 1e4  # In spans. An exponential duration of this mean is as good as endless.
SHORTEST = 1e-12

ByDuration = Float[np.ndarray, "durations bins"]


class Durations(NamedTuple):
    """The durations that are priced, as shares of the span, and where each type lies among them.

    A type's cost is that of the duration `lower`, and `shares` of the way to that of the next.
    """

    means: Float[np.ndarray, " durations"]
    lower: Int[np.ndarray, " types"]
    shares: Float[np.ndarray, " types"]

    @classmethod
    def of(cls, instance: Instance, most: int) -> "Durations":
        """Every duration of the instance if there are at most `most`, and otherwise a spread."""
        is_random = instance.duration_law == "exponential"
        own = Timeline(instance).means.clip(SHORTEST, LONGEST if is_random else 1)
        # A cost grows in proportion to a short duration, and levels off beyond the span.
        own = own / (1 + own * is_random)
        nodes = np.unique(own)
        if len(nodes) > most:
            # Half of the spacing follows the ratio of the durations, and half their number.
            logs = np.log(nodes + 0.5 / instance.horizon)
            spread = (logs - logs[0]) / np.ptp(logs).clip(SHORTEST) + np.linspace(0, 1, len(nodes))
            nodes = np.interp(np.linspace(0, spread[-1], most), spread, nodes)
        place = np.interp(own, nodes, np.arange(len(nodes)))
        lower = np.minimum(place.astype(int), max(len(nodes) - 2, 0))
        return cls(nodes / (1 - nodes * is_random), lower, place - lower)


class Exponential:
    """Durations without memory.

    Attributes:
        staying: Of the places that are taken in a stage, the share that is out after it.
        exposure: The share of a stage for which a place is out, if it was taken just before.
    """

    def __init__(self, stages: TimedStages, means: Float[np.ndarray, " durations"]) -> None:
        def mean_survival(decays: Numbers) -> Numbers:
            """Over a stage's arrivals, if survival falls by the factor exp(-decays) in it."""
            if not stages.whole_steps:
                return -np.expm1(-decays) / decays
            steps = stages.lengths[:, None]
            return np.exp(-decays / steps) * np.expm1(-decays) / np.expm1(-decays / steps) / steps

        forward = np.diff(stages.time_at(stages.bounds))[:, None] / means
        backward = np.diff(stages.knots)[:, None] / means
        self.staying, self.exposure = mean_survival(forward), mean_survival(backward)
        self._still_out, self._kept = np.exp(-forward), np.exp(-backward)

    def still_out(self, stage: int, out: ByDuration, taken: Numbers) -> ByDuration:
        """Of the places that are `out` before a stage, those that are out after it."""
        return self._still_out[stage, :, None] * out

    def kept(self, stage: int, losses: Numbers) -> Numbers:
        """The share of a match's cost after a stage that a match before the stage pays too."""
        return self._kept[stage, :, None]


class Fixed:
    """Durations that are known. The attributes and methods are those of `Exponential`."""

    def __init__(self, stages: TimedStages, means: Float[np.ndarray, " durations"]) -> None:
        bounds, lengths = stages.bounds[:, None], stages.lengths[:, None]
        # At each bound: the first step whose places are still out, and the step at which a place
        # that is taken at the knot is back.
        if stages.whole_steps:
            timeline, ticks = stages.timeline, stages.ticks
            now, knots = (
                timeline.tick(t)[:, None] for t in (stages.time_at(bounds[:, 0]), stages.knots)
            )
            oldest = np.searchsorted(ticks, now - timeline.ticks(means), "right")
            back = np.searchsorted(ticks, knots + timeline.ticks(means))
        else:
            oldest, back = (stages.step_at(stages.knots[:, None] + d) for d in (-means, means))
        self.staying = np.clip((bounds[1:] - oldest[1:]) / lengths, 0, 1)
        self.exposure = np.clip((back[:-1] - bounds[:-1]) / lengths, 0, 1)
        places = np.arange(len(bounds))
        self._oldest = np.minimum(np.interp(oldest[1:], stages.bounds, places), places[:-1, None])
        self._back = np.maximum(np.interp(back, stages.bounds, places), places[:, None])

    def still_out(
        self, stage: int, out: ByDuration, taken: Float[np.ndarray, "stages+1 durations bins"]
    ) -> ByDuration:
        """`taken` holds the places that were taken before each stage, up to this one."""
        before = _between(taken, self._oldest[stage], np.arange(len(out)))
        return np.maximum(taken[stage] - before, 0)

    def kept(self, stage: int, losses: Float[np.ndarray, "stages+1 bins"]) -> Numbers:
        """`losses` holds what one place less costs from each stage on, for the later stages."""
        ends = np.maximum(self._back[stage : stage + 2], stage + 1)
        shared, whole = losses[stage + 1] - _between(losses, ends)
        return np.clip(shared / np.maximum(whole, 1e-300), 0, 1)


def _between(table: Numbers, rows: Numbers, *columns: Int[np.ndarray, "..."]) -> Numbers:
    """`table` at `rows` that need not be whole."""
    lower = np.minimum(rows.astype(int), len(table) - 2)
    low, high = table[(lower, *columns)], table[(lower + 1, *columns)]
    return low + (rows - lower)[..., None] * (high - low)
