"""What the proof of the adaptive guarantee says about each bin of one instance."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmatch.common.segments import owners_of
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.policies.two_choices import adaptive
from jaxmatch.policies.two_choices.choices import DUMMY


class BinTheory(NamedTuple):
    """f_z, q_z, and the proof's lower bound on the probability that `adaptive` fills z."""

    f: Float[np.ndarray, " bins"]
    q: Float[np.ndarray, " bins"]
    bound: Float[np.ndarray, " bins"]


def bin_theory(briefing: Briefing) -> BinTheory:
    """The bound is NaN where the proof does not apply: it needs the paper's own model."""
    instance = briefing.instance
    pairs: Any = adaptive.pairs(briefing)
    masses = instance.rates[owners_of(pairs.offsets)] * pairs.probabilities
    backups = (pairs.second != DUMMY) & (pairs.second != pairs.first)
    first, second, masses = pairs.first[backups], pairs.second[backups], masses[backups]
    if isinstance(instance, DrawnInstance):
        # One bin stands for all, with its share of every mass.
        f = np.array([instance.rates @ briefing._matched_shares / instance.bins])
        alike = _with_bound(f, np.minimum(first, 0), 0 * second, masses / instance.bins)
        return BinTheory(*(np.repeat(part, instance.bins) for part in alike))
    theory = _with_bound(briefing.statistics.bin_totals, first, second, masses)
    plain = instance.weights is None and instance.schedule is None
    if instance.capacities.max() > 1 or not plain or briefing.arrivals == "shuffled":
        return theory._replace(bound=np.full(instance.bins, np.nan))
    return theory


def _with_bound(
    f: np.ndarray, first: np.ndarray, second: np.ndarray, masses: np.ndarray
) -> BinTheory:
    """Arrivals at the rates `masses` try `second` after another choice, `first`."""
    q = np.bincount(second, masses, len(f)).astype(float)
    # A dummy first choice always fails, which is at least as often as a bin with f = 1 does.
    rival = np.where(first == DUMMY, 1, f[first])
    # The paper's C(f, q): the integral over t of (1 − exp(−t f)) (1 − q (1 − t)).
    nodes, weights = np.polynomial.legendre.leggauss(6)
    tried = sum(
        weight * -np.expm1(-t * rival) * (1 - q[second] * (1 - t))
        for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True)
    )
    return BinTheory(f, q, -np.expm1(-f) + np.bincount(second, masses * tried, len(f)) / math.e)
