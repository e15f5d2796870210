"""Random lists from a rounded LP, reconstructed after Brubach, Sankararaman, Srinivasan and Xu.

The LP's solution is rounded to thirds and its short cycles are broken. Each type then shifts
weight towards its fuller bins, by a table, and plays random lists as in Jaillet and Lu's rule.
"""

import itertools

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.linear import within_limits
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral import brubach_lp, random_lists
from jaxmatch.policies.integral.copies import Support, spread
from jaxmatch.policies.integral.rounding import dependent_rounding
from jaxmatch.policies.integral.short_cycles import break_cycles

# A copy's neighbours as (thirds on the edge, thirds at the bin), sorted, and their new weights.
WEIGHTS: dict[tuple[tuple[int, int], ...], tuple[float, ...]] = {
    ((1, 1), (2, 3)): (0.10, 0.90),
    ((1, 2), (2, 3)): (0.15, 0.85),
    ((1, 3), (2, 2)): (0.40, 0.60),
    ((1, 1), (2, 2)): (0.25, 0.75),
    ((1, 2), (2, 2)): (0.30, 0.70),
    ((1, 1), (1, 3), (1, 3)): (0.10, 0.45, 0.45),
    ((1, 2), (1, 3), (1, 3)): (0.20, 0.40, 0.40),
    ((1, 1), (1, 2), (1, 3)): (0.15, 0.20, 0.65),
    ((1, 1), (1, 1), (1, 3)): (0.10, 0.10, 0.80),
    ((1, 2), (1, 2), (1, 3)): (0.25, 0.25, 0.50),
}
BOTH_FULL = ((1, 3), (2, 3))
# The weights of `BOTH_FULL` depend on how many edges the thin edge's bin has.
WEIGHTS_BY_DEGREE = {2: (0.2744, 0.7256), 3: (0.15877, 0.84123)}


def rounded_thirds(
    instance: Instance, values: Float[np.ndarray, " edges"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, "count edges"]:
    """Independent roundings of 3 × `values`, made at once on disjoint copies of the graph."""
    types, bins = instance.edge_types, instance.edge_bins
    # A solver's tolerance must not round a full node up to a fourth third.
    values = within_limits(instance, values)
    used = np.flatnonzero(values > 0)
    version = np.arange(count)[:, None]
    thirds = np.zeros((count, instance.edges), np.int8)
    thirds[:, used] = dependent_rounding(
        (version * instance.types + types[used]).ravel(),
        (version * instance.bins + bins[used]).ravel(),
        np.tile(3 * values[used], count),
        rng,
    ).reshape(count, len(used))
    return thirds


def reweighted(support: Support) -> Float[np.ndarray, " used"]:
    """Each edge's weight in its copy's list. A pattern that no table lists keeps its thirds."""
    weights = support.units / 3
    totals = np.bincount(support.bins, support.units).astype(int)[support.bins]
    degrees = np.bincount(support.bins)[support.bins]
    order = np.lexsort((totals, support.units, support.copies)).tolist()
    neighbours = list(zip(support.units.tolist(), totals.tolist(), strict=True))
    for _, group in itertools.groupby(order, support.copies.tolist().__getitem__):
        edges = list(group)
        pattern = tuple(neighbours[edge] for edge in edges)
        if pattern == BOTH_FULL:
            weights[edges] = WEIGHTS_BY_DEGREE[degrees[edges[0]]]
        elif pattern in WEIGHTS:
            weights[edges] = WEIGHTS[pattern]
    return weights


def prepare(briefing: Briefing, guide: str) -> random_lists.PreferenceLists:
    instance = briefing.instance
    values, count = brubach_lp.guided(briefing, guide), random_lists.version_count(instance)
    flows = rounded_thirds(instance, values, count, briefing.rng())
    supports = [break_cycles(spread(instance, flow)) for flow in flows]
    return random_lists.weighted_lists(instance, [(s, reweighted(s)) for s in supports])


POLICY = Policy(
    "brubach",
    random_lists.step,
    random_lists.start,
    prepare,
    axes=random_lists.pad,
    options={"guide": brubach_lp.NAME},
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="The first free of up to three bins, shuffled by a rounded LP. A reconstruction.",
    citation="Brubach, Sankararaman, Srinivasan and Xu 2016",
)
