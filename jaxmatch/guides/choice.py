"""Guides: the fractional matchings that a policy can follow, and the choice of one by name.

The statistics meet the constraints of every program, up to sampling noise, so every proven ratio
holds for them. A program has no sampling noise, but a looser one than the rule's proof needs voids
the ratio. Beside its default guide, each rule's ratio holds for:

- `suggested`: `basic`, `jaillet-lu`, `natural`.
- `jaillet-lu-general`: `jaillet-lu`, its paper's guide, and `natural`.
- `prophet`: `statistics`, `natural`.
- `multistage`, `evolving`: `statistics`, `natural`.
- `correlated`, `top-half`, `swor`, `regularized-greedy`: `natural`.
- `adaptive`, `poisson-ocs`: none that we can vouch for.

For a horizon n, `jaillet-lu` allows each bin an overflow of 1 − ln 2 + 1/n. Poisson arrivals drop
the 1/n. In `natural`, a set of types of total rate λ may send a bin of capacity 1 at most
1 − (1 − λ/n)ⁿ, or 1 − exp(−λ) under Poisson arrivals. For capacity c the limit is the expected
minimum of c and the set's arrivals.

In shuffled order, or under a schedule that is not Poisson, an arrival may be certain to come. Then
`natural` has only the limits of `basic`, and `jaillet-lu` no longer bounds the optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import unknown_name
from jaxmatch.engine.arrays import Table
from jaxmatch.guides import linear, natural, natural_weighted
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.models.model import require_models
from jaxmatch.models.registry import CLASSIC


class Guide(NamedTuple):
    """A fractional matching with its graph and rates, in NumPy or traced arrays."""

    offsets: Int[Table, "types+1"]
    bins: Int[Table, " edges"]
    rates: Float[Table, " types"]
    values: Float[Table, " edges"]

    @classmethod
    def of(cls, instance: Instance, values: Float[np.ndarray, " edges"]) -> "Guide":
        return cls(instance.matrix.indptr, instance.edge_bins, instance.rates, values)


def _natural(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    return (natural if instance.weights is None else natural_weighted).solve(instance, arrivals)


DEFAULT_GUIDE = "statistics"
PROGRAMS: dict[str, Callable[[Instance, str], Float[np.ndarray, " edges"]]] = {
    "basic": linear.basic,
    "jaillet-lu": linear.jaillet_lu,
    "natural": _natural,
}
GUIDES = (DEFAULT_GUIDE, *PROGRAMS)


def check_guide(name: str, own: str = DEFAULT_GUIDE) -> None:
    """Refuse a name that is neither a common guide nor the policy's `own`."""
    known = list(dict.fromkeys([own, *GUIDES]))
    if name not in known:
        raise unknown_name("guide", name, known)


def guide_values(briefing: Briefing, name: str = DEFAULT_GUIDE) -> Float[np.ndarray, " edges"]:
    """The expected number of arrivals that the guide `name` sends along each edge."""
    check_guide(name)
    if name == DEFAULT_GUIDE:
        return briefing.statistics.values
    require_listed(briefing.instance, f"The guide {name!r}")
    solve, accepted = PROGRAMS[name], (*CLASSIC, *["chances"] * (name == "basic"))
    require_models(briefing.instance, f"The guide {name!r}", accepted, "Use statistics.")
    return briefing._once(solve, lambda: solve(briefing.instance, briefing.arrivals))


def listed_guide(briefing: Briefing, name: str = DEFAULT_GUIDE) -> Guide:
    """The same values, with the graph and the rates."""
    return Guide.of(briefing.instance, guide_values(briefing, name))


def guide_shares(briefing: Briefing, name: str = DEFAULT_GUIDE) -> Float[np.ndarray, " classes"]:
    """On a drawn instance, the share of each class that the guide matches."""
    if name != DEFAULT_GUIDE:
        guide_values(briefing, name)  # Refuses: a linear program needs the list of edges.
    return briefing._matched_shares
