"""The types that a plan loses even when every bin is empty, found by trying."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.online.occupancy import empty_occupancy
from jaxmatch.instances.instance import Instance
from jaxmatch.plans import programs

TRIALS = 256


def has_no_bin(instance: Instance) -> Bool[np.ndarray, " types"]:
    """Whether each type lacks a neighbour with any capacity and budget."""
    is_open = np.unpackbits(empty_occupancy(instance).free.view(np.uint8), bitorder="little")
    return np.bincount(instance.edge_types, is_open[instance.edge_bins], instance.types) == 0


def always_lost(instance: Instance, server: programs.Server) -> Bool[np.ndarray, " types"]:
    """Whether each type is lost in every trial. Each has its own seed, and its own time of day."""
    rng, hopeless = np.random.default_rng(0), has_no_bin(instance)
    lost = ~hopeless
    # Late trials go first, because a policy is least choosy then.
    for trial, share in enumerate(np.linspace(1, 0, TRIALS, endpoint=False)):
        if not (types := np.flatnonzero(lost)).size:
            break
        steps = _steps_at(instance, types, share - rng.random(len(types)) / TRIALS)
        order = np.argsort(steps, kind="stable")
        types, steps = types[order], steps[order]
        events = programs.events_of(
            types, 0, steps / np.float32(instance.horizon), instance.horizon
        )
        events[:, 1] = steps  # The index follows the clock, for policies that count arrivals.
        root = root_key(trial, Purpose.POLICY)
        position = programs.first_position(server, root, server.graph.empty, quick=True)
        answers = programs.serve_all(server, root, position, events, fills=False)[1]
        lost[types[answers[:, 0] >= 0]] = False
    return lost | hopeless


def _steps_at(
    instance: Instance, types: Int[np.ndarray, " count"], shares: Float[np.ndarray, " count"]
) -> Int[np.ndarray, " count"]:
    """The step by which a share of each type's arrivals is expected. Without any, of all steps."""
    steps = shares * instance.horizon
    if instance.schedule is not None:
        columns = instance.schedule.tocsc()
        known = np.diff(columns.indptr)[types] > 0
        first, stop = columns.indptr[types[known]], columns.indptr[types[known] + 1]
        ends = np.append([0], np.cumsum(columns.data))
        points = ends[first] + shares[known] * (ends[stop] - ends[first])
        entries = np.clip(np.searchsorted(ends, points) - 1, first, stop - 1)
        along = np.clip((points - ends[entries]) / columns.data[entries], 0, 1 - 1e-9)
        periods, lengths = columns.indices[entries], instance._period_steps
        steps[known] = offsets_of(lengths)[periods] + np.floor(along * lengths[periods])
    return np.minimum(steps.astype(int), instance.horizon - 1)
