"""A heuristic modelled on Haeupler, Mirrokni and Zadimoghaddam's unweighted rule.

Each type lists its bins in two disjoint maximum matchings, then two candidates drawn from what an
LP puts on its other edges. An arrival takes the first free bin of the four.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of, running_totals
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral import brubach_lp, copies, random_lists
from jaxmatch.policies.integral.integral_flows import Units, augment, largest_flow

Partners = Int[np.ndarray, "copies 2"]


def disjoint_matchings(instance: Instance) -> tuple[Partners, Units]:
    """Each copy's bins in the two matchings, and how many copies use each edge."""
    rates, types = copies.whole_rates(instance), instance.edge_types
    first = largest_flow(instance, per_node=1, per_edge=1)
    excess = np.concatenate([rates, np.full(instance.bins, -1)])
    second = augment(types, instance.types + instance.edge_bins, rates[types] - first, excess)
    # Shared edges are dealt first both times, from different copies, so no copy gets a bin twice.
    order = np.lexsort((first + second < 2, types))
    served = np.bincount(types, first, instance.types).astype(int)
    partners = np.full((copies.copy_offsets(instance)[-1], 2), -1)
    for column, (flow, turn) in enumerate([(first, 0), (second, np.minimum(served, rates - 1))]):
        edges = order[flow[order] > 0]
        partners[copies.deal(instance, edges, turn), column] = instance.edge_bins[edges]
    return partners, first + second


def spare_masses(
    instance: Instance, values: Float[np.ndarray, " edges"], used: Units
) -> Float[np.ndarray, " edges"]:
    """Twice a copy's share of `values`, off the matchings, cut once a bin holds 1."""
    rates = copies.whole_rates(instance)[instance.edge_types]
    wanted = 2 * values * (rates - used) / np.maximum(rates, 1)
    by_bin = np.argsort(instance.edge_bins, kind="stable")
    bin_offsets = offsets_of(np.bincount(instance.edge_bins, minlength=instance.bins))
    held = np.empty_like(wanted)
    held[by_bin] = running_totals(wanted[by_bin], bin_offsets)
    return np.clip(1 - (held - wanted), 0, wanted) / np.maximum(rates - used, 1)


def with_candidates(
    instance: Instance,
    partners: Partners,
    masses: Float[np.ndarray, " edges"],
    points: Float[np.ndarray, "versions copies 2"],
) -> random_lists.PreferenceLists:
    """Add the bins that own `points`, from 0 to 2, when a type's masses are laid end to end."""
    offsets, rows = copies.copy_offsets(instance), instance.matrix.indptr
    types = owners_of(offsets)[:, None]
    starts = np.concatenate([[0], np.cumsum(masses)])
    edges = np.searchsorted(starts, starts[rows[types]] + points, side="right") - 1
    bins = np.where(edges < rows[types + 1], np.append(instance.edge_bins, [-1])[edges], -1)
    bins[(bins == partners[:, :1]) | (bins == partners[:, 1:])] = -1
    # The candidate that the matchings cover less goes first.
    cover = np.bincount(partners[partners >= 0], minlength=instance.bins)
    bins = np.where(cover[bins[..., :1]] > cover[bins[..., 1:]], bins[..., ::-1], bins)
    listed = np.concatenate([np.broadcast_to(partners, bins.shape), bins], axis=-1)
    return random_lists.PreferenceLists(offsets, listed)


def prepare(briefing: Briefing, guide: str) -> random_lists.PreferenceLists:
    instance = briefing.instance
    partners, used = disjoint_matchings(instance)
    masses = spare_masses(instance, brubach_lp.guided(briefing, guide), used)
    points = briefing.rng().uniform(0, 2, (random_lists.version_count(instance), *partners.shape))
    return with_candidates(instance, partners, masses, points)


POLICY = Policy(
    "haeupler",
    random_lists.step,
    random_lists.start,
    prepare,
    axes=random_lists.pad,
    options={"guide": brubach_lp.NAME},
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="The first free of two matched bins and two drawn from an LP. A reconstruction.",
    citation="Haeupler, Mirrokni and Zadimoghaddam 2011",
)
