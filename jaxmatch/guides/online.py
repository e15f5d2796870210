"""The online linear program of Papadimitriou, Pollner, Saberi and Wajc, for bins of capacity 1.

Whether a bin is free cannot depend on who comes next. So at each step an edge carries at most
its type's chance times the chance that its bin is still free. The program bounds the best online
policy, and not the optimum.

It has a variable for each edge and step at which the edge's type may come. Where those are too
many, steps are merged into stages, in which a bin counts as free with its mean chance.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of, running_totals
from jaxmatch.guides.linear import incidence, maximise
from jaxmatch.guides.timetable import Timetable
from jaxmatch.instances.instance import Instance

MAX_CELLS = 2**12
"""The variables that merging aims for. There is always one for each edge."""


class OnlineSolution(NamedTuple):
    """A cell is a variable: one for each edge, at each stage from its type's first to its last.

    Attributes:
        stages: The number of stages.
        spans: Each type's first stage, and its number of stages.
        starts: Each type's first cell. Its cells follow by stage, and then by edge.
        shares: A cell's flow, divided by the chance that its type comes and finds its bin free.
        value: The value of the program.
    """

    stages: int
    spans: Int[np.ndarray, "types 2"]
    starts: Int[np.ndarray, "types+1"]
    shares: Float[np.ndarray, " cells"]
    value: float


def solve(instance: Instance, table: Timetable) -> OnlineSolution:
    """An optimal solution, on as many stages as `MAX_CELLS` allows."""
    stages = steps = int(table.steps.sum())
    while True:
        spans = _spans(table, stages)
        starts = offsets_of(spans[:, 1] * instance.degrees)
        if starts[-1] <= max(MAX_CELLS, instance.edges):
            break
        stages = max(int(stages * min(MAX_CELLS / starts[-1], 0.9)), 1)
    if not starts[-1]:
        return OnlineSolution(stages, spans, starts, np.zeros(0), 0.0)
    types = owners_of(starts)
    row, place = np.divmod(np.arange(len(types)) - starts[types], instance.degrees[types])
    stage, edges = spans[types, 0] + row, instance.matrix.indptr[types] + place
    rates, weights = _rates(table, stages)[stage, types], instance.edge_weights[edges]
    arrivals = offsets_of(spans[:, 1])[types] + row
    visits, visit = np.unique(
        instance.edge_bins[edges] * np.int64(stages) + stage, return_inverse=True
    )

    # Further variables say how much of a bin is used by the end of each stage that visits it.
    follows = 1.0 * (np.diff(visits // stages) == 0)
    before = sp.diags_array(follows, offsets=-1, shape=(len(visits),) * 2)
    after, at_visit = sp.eye_array(len(visits)), incidence(visit, len(visits))
    lag = (1 - stages / steps) / 2  # The share of a stage's flow before its average step.
    used = at_visit.T @ ((1 - lag) * before + lag * after)
    of_arrival = incidence(arrivals, spans[:, 1].sum())
    rows = sp.block_array(
        [
            [of_arrival, None],
            [sp.eye_array(len(types)), sp.diags_array(rates) @ used],
            [at_visit, before - after],
        ]
    )
    limits = np.zeros(of_arrival.shape[0])
    limits[arrivals] = rates
    solution = maximise(
        np.concatenate([weights, np.zeros(len(visits))]),
        rows,
        np.concatenate([limits, rates, np.zeros(len(visits))]),
        np.concatenate([rates, np.ones(len(visits))]),
    )
    flows = np.maximum(solution.values[: len(types)], 0)
    # The variables for a bin's use are only upper bounds, so sum the true use from the flows.
    bins = offsets_of(np.bincount(visits // stages))
    inflows = at_visit @ flows
    free = 1 - (running_totals(inflows, bins) - (1 - lag) * inflows)[visit]
    shares = np.divide(flows, rates * free, out=np.zeros(len(flows)), where=rates * free > 0)
    return OnlineSolution(stages, spans, starts, np.minimum(shares, 1), float(weights @ flows))


def _first_steps(steps: int, stages: int) -> Int[np.ndarray, "stages+1"]:
    """A step belongs to the stage that holds its middle."""
    return (2 * np.arange(stages + 1) * steps + stages - 1) // (2 * stages)


def _spans(table: Timetable, stages: int) -> Int[np.ndarray, "types 2"]:
    ends, (periods, types) = offsets_of(table.steps), table.chances.nonzero()
    first, last = np.full(table.chances.shape[1], ends[-1]), np.zeros(table.chances.shape[1], int)
    np.minimum.at(first, types, ends[periods])
    np.maximum.at(last, types, ends[periods + 1] - 1)
    bounds = _first_steps(ends[-1], stages)
    first, last = np.searchsorted(bounds, [np.minimum(first, last), last], side="right") - 1
    return np.column_stack([first, last - first + 1])


def _rates(table: Timetable, stages: int) -> sp.csr_array:
    """The expected arrivals, by stage and type."""
    ends = offsets_of(table.steps)
    bounds = _first_steps(ends[-1], stages)
    cuts = np.union1d(ends, bounds)
    places = tuple(np.searchsorted(side, cuts[:-1], side="right") - 1 for side in (bounds, ends))
    return sp.csr_array((np.diff(cuts), places), shape=(stages, len(table.steps))) @ table.chances
