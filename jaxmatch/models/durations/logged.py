"""The bound of logged sequences, in which each arrival has its real duration and its own value."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.offline.bound.solver import require_certified
from jaxmatch.engine.sizes import padded, power_of_two, rounded
from jaxmatch.instances.bands import edges_of
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.models.durations.edges import EDGE_BYTES, STEP_BYTES, Edges
from jaxmatch.models.durations.search import certified
from jaxmatch.models.durations.timeline import Timeline
from jaxmatch.runtime import batches
from jaxmatch.runtime.programs import program

FEWEST = 256  # Short logs share one program.


def logged_bounds(instance: Instance, sequences: Sequence[Any]) -> list[Fraction]:
    """The bound of each `Logged` sequence, whose `luck` is its durations in ticks."""
    steps = rounded(max([FEWEST, *(len(one.types) for one in sequences)]))
    count = max([4 * FEWEST, *(instance.degrees[one.types].sum() for one in sequences)])
    check_size("With an edge for each arrival and bin, a sequence", edges=count)
    count = rounded(count)
    fitting = max(batches.budget() // (STEP_BYTES * steps + EDGE_BYTES * count), 1)
    width = min(power_of_two(len(sequences), 8), shared_group(), fitting)
    capacities = padded(instance.capacities.astype(np.int32), rounded(instance.bins))
    bounds = []
    for first in range(0, len(sequences), width):
        listed, units = zip(
            *(_edges(instance, one) for one in sequences[first:][:width]), strict=True
        )
        parts = (
            np.stack([padded(one, count) for one in part]) for part in zip(*listed, strict=True)
        )
        edges = Edges(*(padded(part, width).T for part in parts))
        found, close = map(np.asarray, _solve(edges, capacities, steps))
        require_certified(close)
        bounds += [Fraction(float(bound)) * unit for bound, unit in zip(found, units, strict=False)]
    return bounds


@program("steps")
def _solve(edges: Edges, capacities: Int[Table, " bins"], steps: int) -> tuple[Array, Array]:
    edges, _ = edges.by_bin(capacities)
    found = certified(edges.program(capacities, edges.fixed()), steps)
    return found.bound, found.close


def _edges(instance: Instance, sequence: Any) -> tuple[Edges, Fraction]:
    """The edges of one sequence, on a clock that counts its arrivals, and their unit of weight."""
    types, timeline = sequence.types, Timeline(instance)
    ticks, luck = (np.broadcast_to(part, len(types)) for part in (sequence.ticks, sequence.luck))
    assert (ticks >= 0).all() and (luck >= 0).all(), "Each arrival needs its tick and its duration."
    edges = edges_of(instance, types)
    arrivals = np.repeat(np.arange(len(types), dtype=np.int32), instance.degrees[types])
    bins = instance.edge_bins[edges].astype(np.int32)
    if sequence.values is None:
        weights = instance._units.weights[edges] * float(instance._units.unit)
    else:
        weights = instance.edge_weights[edges] * sequence.values[arrivals]
    weights = weights * (instance.capacities[bins] > 0)
    if instance.shifts is not None:
        weights = weights * instance.shifts[timeline.shift_at(ticks)[arrivals], bins]
    exponent = int(np.frexp(weights.max(initial=0))[1]) - 1
    due = _first_at(ticks, ticks.astype(np.int64) + luck).astype(np.int32)[arrivals]
    weights = np.ldexp(weights, -exponent).astype(np.float32)
    return Edges(arrivals, bins, weights, arrivals, due), Fraction(2) ** exponent


def _first_at(
    ticks: Int[np.ndarray, " arrivals"], due: Int[np.ndarray, " arrivals"]
) -> Int[np.ndarray, " arrivals"]:
    """For each arrival, the first later one whose tick is at least `due`, or one past the last.

    Ticks may step back, so the search skips stretches of 2^k arrivals by their latest tick.
    """
    latest = [np.append(ticks.astype(np.int64), [np.iinfo(np.int64).max])]
    places = np.arange(len(ticks) + 1)
    for level in range(len(ticks).bit_length()):
        latest.append(np.maximum(latest[-1], latest[-1].take(places + 2**level, mode="clip")))
    found = places[1:]
    for level, stretches in reversed(list(enumerate(latest))):
        found = found + 2**level * (stretches[found] < due)
    return found
