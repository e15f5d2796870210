"""Which upper bound serves as the ceiling of an instance."""

import dataclasses
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.exact.values import cheap_value
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.ceilings.hindsight import Hindsight
from jaxmatch.studies.ceilings.penalty import fits_memory, penalty_of
from jaxmatch.studies.ceilings.prices import mean_field_prices

EXACT = "exact"
PENALISED = "penalised"
SCALES = (0.125, 0.5, 0.75, 1.0, 1.125, 1.25, 1.5)
PILOT_SHARE = 20  # Each scale is tried on a twentieth of the default number of sequences.
PILOT_EDGES = 2**22  # Of all those sequences together, which makes them fewer on a dense graph.
FEWEST_PILOTS = 32
CLEAR = 2  # The standard errors by which the penalty must lower the bound to be used.
MAX_CAPACITY = 200
"""A search reads every arrival in a full bin, so larger ones are slow. They also gain little."""


class Bound(NamedTuple):
    """A score for each sequence, in whole `unit`s, whose mean no online policy can exceed.

    Attributes:
        method: `EXACT`, `PENALISED`, or None if the scores are the yardstick's.
        reason: In that last case, why.
    """

    method: str | None
    unit: Fraction
    hindsight: Hindsight | None = None
    reason: str = ""

    def scores(
        self, arrivals: Arrivals, optima: Int[np.ndarray, " count"]
    ) -> Int[np.ndarray, " count"]:
        """Those of a batch's first sequences. An exact value is the unit, and each scores 1."""
        if self.hindsight is not None:
            return self.hindsight.scores(arrivals, len(optima))
        return np.ones_like(optima) if self.method == EXACT else optima


def bound_of(source: Source, size: int) -> Bound:
    """The tightest bound that is cheap. Any trial runs in batches of `size`."""
    instance: Any = source.instance
    if source.model == "iid" and (value := cheap_value(instance)) is not None:
        return Bound(EXACT, Fraction(value))
    if reason := _refusal(instance, source.model):
        return Bound(None, source.unit, reason=reason)
    briefing, whole_steps = Briefing(source, None), source.model == "iid"
    penalty = penalty_of(instance, mean_field_prices(briefing), whole_steps, briefing.rng())
    hindsight = _best_scaled(Hindsight.of(instance, source.sizes, penalty), source, size)
    if hindsight is None:
        return Bound(None, source.unit, reason="a penalty for hindsight gains nothing here")
    return Bound(PENALISED, hindsight.unit, hindsight)


def _refusal(instance: AnyInstance, model: str) -> str | None:
    """Why the penalised bound does not apply, or None."""
    if model == "shuffled":
        return "the penalty for hindsight needs independent steps, and shuffled ones are not"
    if isinstance(instance, DrawnInstance):
        return "the penalty for hindsight needs a listed instance"
    if instance._rules:
        return f"the penalty for hindsight does not cover {instance._models[-1].meaning}"
    if not fits_memory(instance):
        return "the tables of the penalty for hindsight would be too large"
    # Only bins that can fill count, each by its places, so a few large among many small may pass.
    demand = instance.rates @ instance.matrix
    places = np.where(demand > instance.capacities, instance.capacities, 0.0)
    if places @ places > MAX_CAPACITY * places.sum():
        return f"the penalty for hindsight is too slow in bins of over {MAX_CAPACITY} places"
    return None


def _best_scaled(hindsight: Hindsight, source: Source, size: int) -> Hindsight | None:
    """The scale of the lowest bound, or None if that is not clearly below the optimum.

    It is chosen on sequences of its own, since the least of several estimates is biased low.
    """
    count = min(default_samples(source.instance) // PILOT_SHARE, PILOT_EDGES // hindsight.usual)
    count = max(count, FEWEST_PILOTS)

    def values(candidate: Hindsight | None) -> Float[np.ndarray, " count"]:
        def work(device: Any, start: int, stop: int) -> np.ndarray:
            arrivals = source.sample(device, Purpose.TRAINING, start, stop, size)
            if candidate is not None:
                return candidate.scores(arrivals, stop - start) * float(candidate.unit)
            return source.optima(device, arrivals).whole()[0, : stop - start] * float(source.unit)

        return np.concatenate(list(run_batches(work, 0, count, size, source.footprint())))

    optima = values(None)
    best, gains = None, np.zeros(count)
    for scale in SCALES:
        candidate = dataclasses.replace(hindsight, scale=scale)
        own = optima - values(candidate)
        if own.mean() <= gains.mean():
            break  # The bound is convex in the scale.
        best, gains = candidate, own
    return best if gains.mean() > CLEAR * gains.std(ddof=1) / math.sqrt(count) else None
