"""The penalty for hindsight, which makes an information relaxation.

Let m(t, y, z) be any table that is fixed beforehand, and y_t the type that comes at step t. Each
place of bin z that is free at the start of step t is charged

    d(t, z) = m(t, y_t, z) − E m(t, y_t, z).

Steps are independent, so an online policy pays 0 on average. A planner with hindsight keeps places
free when it knows that they will be wanted, and pays for that. Under Poisson arrivals m is charged
at each arrival, and its mean is refunded continuously.

Here m is what a free place of z adds to the best margin of y, a margin being a weight less a price.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int
from scipy.special import gammaincc

from jaxmatch.common.segments import offsets_of
from jaxmatch.instances.instance import Instance
from jaxmatch.studies.ceilings.prices import OfBins, Prices

STAGES = 64
FEWEST_STAGES = 4
MAX_CELLS = 2**24  # Of stages × edges, and of intervals × bins.
JITTER = 0.2
"""Margins vary by this share when demand is counted, so that bins which nearly tie share a type."""
SURE = 1 - 1e-4  # The largest chance of being free, since the complement is divided by.

OfEdges = Float[np.ndarray, " edges"]


class Penalty(NamedTuple):
    """The table m and its means. An interval is a run of steps in one stage and one period.

    Attributes:
        ends: The steps that have passed at the end of each interval.
        stages: The stage of each interval.
        charges: m, which is constant over a stage.
        means: The mean of m in one step.
        controls: A control variate for each arrival, which is subtracted from the sample.
        control_mean: The mean of its sum over a sequence, which is added back.
    """

    ends: Int[np.ndarray, " intervals"]
    stages: Int[np.ndarray, " intervals"]
    charges: Float[np.ndarray, "stages edges"]
    means: Float[np.ndarray, "intervals bins"]
    controls: Float[np.ndarray, "stages types"]
    control_mean: float


def fits_memory(instance: Instance) -> bool:
    """Whether the table of means is small enough. It has a row for each period at the least."""
    return len(instance._period_steps) * instance.bins <= MAX_CELLS


def penalty_of(
    instance: Instance, prices: Prices, whole_steps: bool, rng: np.random.Generator
) -> Penalty:
    """Follow the bins through the stages, as if each met a Poisson demand of its own."""
    bounds = _stage_bounds(instance, whole_steps)
    periods = offsets_of(instance._period_steps)
    cuts = np.union1d(bounds, periods)
    stages, in_period = (np.searchsorted(ends, cuts[1:]) - 1 for ends in (bounds, periods))
    rates = sp.csr_array(instance.rates[None] if instance.schedule is None else instance.schedule)
    chances = sp.diags_array(1 / np.diff(periods)[in_period]) @ rates[in_period]
    types, bins, capacities = instance.edge_types, instance.edge_bins, instance.capacities

    charges, means, controls = [], [], []
    demand, control_mean = np.zeros(instance.bins), 0.0
    for stage in range(len(bounds) - 1):
        own = np.flatnonzero(stages == stage)
        arrivals = np.diff(cuts)[own] @ chances[own]
        # A match is priced by what comes after its step.
        time = (bounds[stage] + bounds[stage + 1] + whole_steps) / 2 / instance.horizon
        free, room = _free_and_room(capacities, demand)
        margins = instance.edge_weights - prices(time, room)[bins]
        surplus = _competition(instance, margins, free[bins])[1]
        noise = margins * rng.uniform(-JITTER, JITTER, instance.edges)
        wins = sum(_competition(instance, margins + n, free[bins])[0] for n in (noise, -noise)) / 2
        demand = demand + np.bincount(bins, arrivals[types] * wins, instance.bins)

        # The places that a bin has left share its charge. The means are those of the rounded table.
        charge = (surplus / room[bins]).astype(np.float32)
        table = sp.csr_array((charge, bins, instance.matrix.indptr), instance.matrix.shape, float)
        charges.append(charge)
        means.append((chances[own] @ table).toarray())
        # Less the charges of the places that are expected to be taken, a sample moves with the
        # optimum's and the policies'. Those charges have mean 0, so only the variance changes.
        controls.append(table @ (capacities - free * room))
        control_mean += arrivals @ controls[-1]
    tables = np.stack(charges), np.concatenate(means), np.stack(controls)
    return Penalty(cuts[1:], stages, *tables, control_mean)


def _stage_bounds(instance: Instance, whole_steps: bool) -> np.ndarray:
    """The steps at which stages start, and the horizon. They shorten as prices fall faster."""
    count = max(
        min(STAGES, MAX_CELLS // max(instance.edges, instance.types, instance.bins)), FEWEST_STAGES
    )
    passed = 1 - np.linspace(1, 0, count + 1) ** 1.5
    bounds = passed * instance.horizon
    return np.unique(np.rint(bounds)) if whole_steps else bounds


def _free_and_room(capacities: Int[np.ndarray, " bins"], demand: OfBins) -> tuple[OfBins, OfBins]:
    """The chance that a Poisson `demand` leaves a bin a place, and its mean room if so."""
    free, spare = (
        np.where(places > 0, gammaincc(np.maximum(places, 1), demand), 0)
        for places in (capacities, capacities - 1)
    )
    return free, np.maximum(capacities - demand * spare / np.maximum(free, 1e-300), 1)


def _competition(instance: Instance, margins: OfEdges, free: OfEdges) -> tuple[OfEdges, OfEdges]:
    """If an edge's bin is free: the chance that it has its type's best margin, and its mean lead.

    The type's other bins are free independently, each with its chance in `free`.
    """
    order = np.lexsort((-margins, instance.edge_types))
    margins, free = np.maximum(margins[order], 0), np.minimum(free[order], SURE)
    offsets, types = instance.matrix.indptr, instance.edge_types
    logs = np.append([0], np.cumsum(np.log1p(-free)))
    none_better = np.exp(logs[:-1] - logs[offsets[types]])
    earned = np.append([0], np.cumsum(none_better * free * margins))
    runner_up = (earned[offsets[types + 1]] - earned[1:]) / (1 - free)
    found = np.empty((2, len(order)))
    found[:, order] = none_better * (margins > 0), np.maximum(none_better * margins - runner_up, 0)
    return found[0], found[1]
