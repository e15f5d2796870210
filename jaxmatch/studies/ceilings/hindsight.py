"""The most that a planner with hindsight earns on each sequence, once it has paid the penalty.

A place that is taken at step s escapes the charges of the later steps. So the planner's problem is
a heaviest matching of steps to bins, in which (s, z) weighs w(y_s, z) + Σ_{t > s} d(t, z). These
weights differ between sequences, so each sequence builds adjacency lists of its own for the serial
solver. That runs on the host's CPU even beside an accelerator.
"""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine import choice
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.counting import added, each
from jaxmatch.engine.cpu.kernel import entry, in_one_kernel, with_entry
from jaxmatch.engine.cpu.search import NONE, Scalar
from jaxmatch.engine.cpu.weighted.dijkstra import SortedAdjacency
from jaxmatch.engine.cpu.weighted.heap import Heap
from jaxmatch.engine.cpu.weighted.sparse import Scratch, heaviest_flow
from jaxmatch.engine.cpu.weighted.transportation import AMPLE
from jaxmatch.engine.sizes import SizeClass, entries, padded, power_of_two
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime import backend
from jaxmatch.runtime.batches import Replicas
from jaxmatch.runtime.programs import program
from jaxmatch.studies.ceilings.penalty import STAGES, Penalty

STEP_BYTES = 48  # What scoring holds for each step of a sequence.
UNIT_BITS = 30  # The heaviest weight has this many, which leaves a sequence's sum room in an int64.


class Tables(NamedTuple):
    """A graph and its penalty, padded, with values in units.

    Attributes:
        offsets: Each type's first edge, after that of an empty step, which has none.
        room: The capacities, and last that of a bin which stands for staying unmatched.
        later_means: The mean of m, summed over the steps after each interval.
    """

    offsets: Int[Table, "types+2"]
    bins: Int[Table, " edges"]
    weights: Float[Table, " edges"]
    room: Int[Table, "bins+1"]
    ends: Float[Table, " intervals"]
    stages: Int[Table, " intervals"]
    charges: Float[Table, "stages edges"]
    means: Float[Table, "intervals bins"]
    later_means: Float[Table, "intervals bins"]
    controls: Float[Table, "stages types+1"]
    control_mean: Float[Table, ""]


@dataclasses.dataclass(frozen=True)
class Hindsight:
    """Scores sequences, in whole `unit`s, under `scale` times a penalty.

    Attributes:
        lengths: The entries that an empty step and each type add to the adjacency lists.
        usual: A length of the lists that few sequences exceed, so that batches share a program.
    """

    tables: Replicas[Tables]
    horizon: int
    lengths: Int[np.ndarray, "types+1"]
    usual: int
    unit: Fraction
    scale: float = 1.0

    @classmethod
    def of(cls, instance: Instance, sizes: SizeClass, penalty: Penalty) -> Hindsight:
        """With `penalty` at full scale."""
        per_unit = 2.0 ** (UNIT_BITS - math.frexp(instance.edge_weights.max(initial=0))[1])
        ends, stages, charges, means, controls, control_mean = penalty
        totals = np.diff(ends, prepend=0)[:, None] * means
        later_means = np.cumsum(totals[::-1], axis=0)[::-1] - totals
        count, intervals = power_of_two(len(charges), STAGES * sizes.coarse), len(ends)
        intervals = power_of_two(intervals, STAGES)
        tables = Tables(
            padded(np.append([0], instance.matrix.indptr).astype(np.int32), sizes.types + 2),
            padded(instance.edge_bins.astype(np.int32), sizes.edges),
            padded(_exact_weights(instance) * per_unit, sizes.edges),
            np.append(padded(instance.capacities.astype(np.int32), sizes.bins), [AMPLE]),
            padded(ends.astype(float), intervals, fill=np.inf),
            padded(stages.astype(np.int32), intervals),
            padded((charges.astype(float) * per_unit).astype(np.float32), count, sizes.edges),
            padded(means * per_unit, intervals, sizes.bins),
            padded(later_means * per_unit, intervals, sizes.bins),
            padded(np.pad(controls, ((0, 0), (1, 0))) * per_unit, count, sizes.types + 1),
            np.array(control_mean * per_unit),
        )
        lengths = instance.degrees + 1
        deviation = math.sqrt(instance.rates @ lengths.astype(float) ** 2)
        usual = int(instance.rates @ lengths + 6 * deviation) + 1
        unit = 1 / Fraction(per_unit)
        return cls(Replicas(tables), instance.horizon, np.append([0], lengths), usual, unit)

    def scores(self, arrivals: Arrivals, count: int) -> Int[np.ndarray, " count"]:
        """The samples of the first `count` sequences, rounded up."""
        types = np.asarray(arrivals.types).T
        if arrivals.times is None:
            passed = np.arange(1.0, types.shape[1] + 1)[None]
        else:
            passed = np.asarray(arrivals.times, float).T * self.horizon
        passed = np.minimum(passed, self.horizon)
        places = entries(max(self.lengths[types + 1].sum(axis=1).max(), self.usual) + 1)
        host = backend.host_device()
        with backend.using(backend.host()), jax.enable_x64(True):
            batch = jax.device_put((types, passed, np.array(self.scale)), host)
            single = choice.runs_single_loops()
            return np.asarray(_scores(self.tables.on(host), *batch, places, single))[:count]


def _exact_weights(instance: Instance) -> Float[np.ndarray, " edges"]:
    """The weights as the policies earn them, which is after rounding to their own unit."""
    if instance.weights is None:
        return np.ones(instance.edges)
    return instance._units.weights * float(instance._units.unit)


class _Graph(NamedTuple):
    """A sequence's lists, with a row for each step. `count` places are in use."""

    lists: SortedAdjacency
    weights: Int[Array, " places"]
    count: Scalar  # type: ignore[assignment]

    def appended(self, row: Scalar, column: Scalar, weight: Scalar) -> _Graph:
        (starts, rows, columns), weights, count = jax.tree.map(jnp.asarray, self)
        lists = SortedAdjacency(
            starts, with_entry(rows, count, row), with_entry(columns, count, column)
        )
        return _Graph(lists, with_entry(weights, count, weight), count + 1)


@program("places", "single")
def _scores(
    tables: Tables,
    types: Int[Array, "sequences steps"],
    passed: Float[Array, "#sequences steps"],
    scale: Float[Array, ""],
    places: int,
    single: bool,
) -> Int[Array, " sequences"]:
    """`passed` is the number of steps that are over once each arrival has been seen."""
    intervals = jnp.searchsorted(tables.ends, passed).astype(jnp.int32)
    left = tables.ends[intervals] - passed
    controls = tables.controls[tables.stages[intervals], types + 1].sum(axis=1)
    intervals, left = (jnp.broadcast_to(part, types.shape) for part in (intervals, left))

    def kernel(tables: Tables, scale: Array, sequences: Any) -> Array:
        blank = jnp.zeros(places, jnp.int32)
        lists = SortedAdjacency(jnp.zeros(types.shape[1], jnp.int32), blank, blank)
        graph = _Graph(lists, jnp.zeros(places, jnp.int64), jnp.int32(0))
        scratch = Scratch(jnp.full(places + len(tables.room), NONE), Heap.empty(places), blank)
        return lax.scan(partial(_heaviest, tables, scale), (graph, scratch), sequences)[1]

    arguments = tables, scale, (types, intervals, left)
    heaviest = in_one_kernel(kernel, *arguments) if single else kernel(*arguments)
    return heaviest + jnp.ceil(scale * (tables.control_mean - controls)).astype(jnp.int64)


def _heaviest(
    tables: Tables, scale: Array, reused: tuple[_Graph, Scratch], sequence: tuple[Array, ...]
) -> tuple[tuple[_Graph, Scratch], Scalar]:
    """The weight of one sequence's heaviest matching."""
    (graph, scratch), types = reused, sequence[0]
    graph, heap = _listed(tables, scale, graph, scratch.heap, *sequence)
    order, supplies = jnp.arange(len(types), dtype=jnp.int32), (types >= 0).astype(jnp.int32)
    room, scratch = jnp.asarray(tables.room), scratch._replace(heap=heap)
    flow, labels = heaviest_flow(graph.lists, graph.weights, order, supplies, room, scratch)

    def add(place: Scalar, total: Scalar) -> Scalar:
        return total + entry(flow.amounts, place) * entry(graph.weights, place)

    scratch = Scratch(flow.links, labels.heap, labels.reached)
    return (graph, scratch), each(graph.count, add, jnp.int64(0))


def _listed(
    tables: Tables,
    scale: Array,
    graph: _Graph,
    heap: Heap,
    types: Int[Array, " steps"],
    intervals: Int[Array, " steps"],
    left: Float[Array, " steps"],
) -> tuple[_Graph, Heap]:
    """Each step's edges of positive weight, heaviest first. `left` is the rest of its interval.

    The steps are taken from the last, so that each bin's later charges are a running sum.
    """
    unmatched = jnp.int32(len(tables.room) - 1)

    def one_step(turn: Scalar, state: tuple[Any, ...]) -> tuple[Any, ...]:
        (graph, heap, charged), step = state, len(types) - 1 - turn
        type_, interval = entry(types, step), entry(intervals, step)

        def weigh(edge: Scalar, state: tuple[Heap, Array]) -> tuple[Heap, Array]:
            bin_ = entry(tables.bins, edge)
            charge = jnp.float64(_cell(tables.charges, entry(tables.stages, interval), edge))
            charged = added(state[1], bin_, charge)
            mean = _cell(tables.later_means, interval, bin_)
            mean += _cell(tables.means, interval, bin_) * entry(left, step)
            weight = entry(tables.weights, edge) + scale * (entry(charged, bin_) - charge - mean)
            return state[0].pushed(jnp.ceil(weight).astype(jnp.int64), bin_), charged

        def append(state: tuple[Any, ...]) -> tuple[Any, ...]:
            (weight, bin_), graph, heap = state
            heap = heap.popped()
            return heap.top(), graph.appended(step, bin_, weight), heap

        first, stop = entry(tables.offsets, type_ + 1), entry(tables.offsets, type_ + 2)
        heap, charged = lax.fori_loop(first, stop, weigh, (heap, charged))
        starts = with_entry(jnp.asarray(graph.lists.starts), step, graph.count)
        graph = graph._replace(lists=graph.lists._replace(starts=starts))
        _, graph, heap = lax.while_loop(lambda s: s[0][0] > 0, append, (heap.top(), graph, heap))
        graph = graph.appended(step, unmatched, jnp.int64(0))
        graph = graph._replace(count=graph.count - (type_ < 0))  # An empty step needs no list.
        return graph, heap._replace(size=jnp.int32(0)), charged

    start = graph._replace(count=jnp.int32(0)), heap, jnp.zeros(len(tables.room), jnp.float64)
    return each(len(types), one_step, start)[:2]


def _cell(table: Float[Table, "rows columns"], row: Scalar, column: Scalar) -> Float[Array, ""]:
    return lax.dynamic_slice(table, (jnp.uint32(row), jnp.uint32(column)), (1, 1))[0, 0]
