"""The yardstick of bins that come back: each sequence's linear program, within 0.5%.

`program.py` states it, `edges.py` builds it and `search.py` solves it. `logged.py` does the same
for the sequences of a log.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine import columns
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table, narrowed, static, take
from jaxmatch.engine.arrivals.bits import Words, threefry, unit_interval
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals, step_at
from jaxmatch.engine.choice import LIGHT_STEPS, Method, shared_group
from jaxmatch.engine.cpu.optimum import GAVE_UP
from jaxmatch.engine.offline.bound.solver import rounded_up
from jaxmatch.engine.sizes import SizeClass, entries, padded, padded_steps, power_of_two
from jaxmatch.instances.instance import Instance
from jaxmatch.models.durations.edges import EDGE_BYTES, STEP_BYTES, Edges
from jaxmatch.models.durations.logged import logged_bounds
from jaxmatch.models.durations.rule import Times
from jaxmatch.models.durations.search import certified
from jaxmatch.runtime.batches import Footprint

__all__ = ["TimedBound", "logged_bounds", "optimum"]

AT_ONCE = 1e3  # The rate, for each tick, at which a place comes back from a duration of 0.
Slots = Int[Array, "steps degree sequences"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TimedBound:
    """The interface of `ListedOptimum`, for a bound that depends on when each arrival comes.

    Attributes:
        offsets: Where each type's edges begin.
        bins: The bin of each edge.
        weights: The weight of each edge, in units.
        capacities: Those of the bins.
        times: The clock, the durations and the shifts.
        rates: The inverse of each distinct mean duration at each bin. None if durations are fixed.
        means: Which of its bin's rates each edge has.
        is_random: In a stack, whether this instance's own durations are exponential. Else None.
        degree: The most edges of an arrival.
        steps: The padded length of a sampled sequence.
    """

    offsets: Int[Table, "types+1"]
    bins: Int[Table, " edges"]
    weights: Float[Table, " edges"]
    capacities: Int[Table, " bins"]
    times: Times
    rates: Float[Table, "means bins"] | None
    means: Int[Table, " edges"] | None
    is_random: Bool[Table, ""] | None
    instance_edges: Int[Table, " edges"]
    degree: int = static()
    steps: int = static()
    name = Method.BOUND.value

    @property
    def footprint(self) -> Footprint:
        means = 0 if self.rates is None else self.rates.shape[-2]
        solving = self.steps * (STEP_BYTES + EDGE_BYTES * self.degree) + 32 * means
        return Footprint(0, solving, shared_group())

    def values(self, arrivals: Arrivals) -> Earned:
        """Each bound, rounded up to units. It matches nobody, or `GAVE_UP` if not certified."""
        return columns.in_groups(
            lambda some: self._solved(some)[0], arrivals, self.footprint.group, NO_ARRIVAL
        )

    def values_and_uses(
        self, arrivals: Arrivals, ties: Words
    ) -> tuple[Earned, Int[Array, " edges"]]:
        """The same, and the use of each edge. An arrival takes one with the chance of its flow."""

        def solve(group: tuple[Arrivals, Words]) -> tuple[Earned, Array]:
            earned, edges, flows = self._solved(group[0])
            draws = unit_interval(threefry(group[1], columns.row_numbers(len(edges)), 0)[0])
            shares = (flows * 2.0**30).astype(jnp.int32)
            ends = jnp.cumsum(shares, axis=1, dtype=jnp.int32)
            draws = (draws[:, None] * 2.0**30).astype(jnp.int32)
            taken = jnp.where((ends - shares <= draws) & (draws < ends), edges, -1).max(axis=1)
            return earned, taken

        earned, taken = columns.in_groups(solve, (arrivals, ties), self.footprint.group, NO_ARRIVAL)
        uses = jnp.zeros(len(self.instance_edges), jnp.int32)
        return earned, uses.at[jnp.maximum(taken, 0)].add((taken >= 0).astype(jnp.int32))

    def _solved(self, arrivals: Arrivals) -> tuple[Earned, Slots, Array]:
        """The bounds, and for each arrival its edges of the instance and their feasible flows."""
        steps, sequences = arrivals.types.shape
        if not steps:
            return self._solved(Arrivals(jnp.full((1, sequences), NO_ARRIVAL, jnp.int32)))
        types, ticks = jnp.maximum(arrivals.types, 0), self._ticks(arrivals)
        edges = take(self.offsets, types)[:, None] + columns.row_numbers(self.degree)
        is_real = edges < jnp.where(arrivals.types >= 0, take(self.offsets, types + 1), 0)[:, None]
        edges = jnp.where(is_real, edges, 0)
        bins = take(self.bins, edges)
        is_real &= self.times.is_open(ticks[:, None], bins)

        def listed(part: Array) -> Array:
            return jnp.broadcast_to(part, edges.shape).reshape(-1, sequences)

        def solve(is_random: bool, is_wanted: Table | bool) -> tuple[Array, Array, Array]:
            due = ticks if is_random else ticks + take(self.times.fixed, types)
            weights = jnp.where(is_real & is_wanted, take(self.weights, edges), 0)
            now = lax.associative_scan(jnp.maximum, ticks)
            parts = columns.row_numbers(steps)[:, None], bins, weights, now[:, None], due[:, None]
            by_bin, order = Edges(*map(listed, parts)).by_bin(self.capacities)
            if is_random:
                assert self.rates is not None and self.means is not None
                means = take(self.means, columns.read(listed(edges), order))
            law = by_bin.exponential(self.rates, means) if is_random else by_bin.fixed()  # type: ignore[arg-type]
            found = certified(by_bin.program(self.capacities, law), steps)
            flows = columns.written(jnp.zeros_like(found.flows), order, found.flows)
            return found.bound, flows, jnp.where(found.close, jnp.int32(0), GAVE_UP)

        if self.is_random is None:
            bound, flows, matched = solve(self.rates is not None, True)
        else:  # The law that an instance does not have gets no edge, and so takes no time.
            both = solve(True, self.is_random), solve(False, jnp.logical_not(self.is_random))
            bound, flows, matched = jax.tree.map(jnp.add, *both)
        return Earned(matched, rounded_up(bound)), edges, flows.reshape(edges.shape)

    def _ticks(self, arrivals: Arrivals) -> Int[Array, "steps sequences"]:
        """The tick at which a rollout meets each arrival, and 0 for nobody."""
        horizon, step = self.times.horizon, columns.row_numbers(len(arrivals.types))
        if arrivals.times is None:
            time = jnp.minimum(jnp.float32(step) / jnp.float32(horizon), 1)
        else:
            time = jnp.clip(arrivals.times, 0, 1)
            step = step_at(time, horizon)
        return jnp.where(arrivals.types >= 0, self.times.tick(step, time), 0)


def optimum(instance: Instance, sizes: SizeClass, steps: int) -> TimedBound:
    """The bound of sequences of up to `steps` arrivals. Longer ones only need more memory."""
    times, count = Times.of(instance, sizes), entries(sizes.edges)
    rates, means = (None, None) if times.means is None else _rates(instance, times, sizes)
    # A small class allows any degree, and all but the scans would pay for that padding.
    degree = sizes.degree if sizes.stacked else power_of_two(instance.degrees.max(), 4)
    bound = TimedBound(
        padded(instance.matrix.indptr, sizes.types + 1, fill=instance.edges),
        padded(instance.edge_bins, count),
        padded(instance._units.weights.astype(np.float32), count),
        padded(instance.capacities, sizes.bins),
        times,
        rates,
        None if means is None else padded(means, count),
        np.array(instance.duration_law == "exponential") if sizes.stacked else None,
        np.arange(count),
        max(min(degree, sizes.degree), 1),
        padded_steps(steps, LIGHT_STEPS, sizes),
    )
    return narrowed(bound)


def _rates(
    instance: Instance, times: Times, sizes: SizeClass
) -> tuple[Float[np.ndarray, "means bins"], Int[np.ndarray, " edges"]]:
    """The distinct rates of return among each bin's types, and which of them each edge has."""
    means = np.asarray(times.means, float)
    rates = np.where(means > 0, 1 / means.clip(min=1 / AT_ONCE), AT_ONCE * (times.fixed == 0))
    distinct, of_types = np.unique(rates, return_inverse=True)
    cells = instance.edge_bins.astype(np.int64) * len(distinct) + of_types[instance.edge_types]
    cells, of_edges = np.unique(cells, return_inverse=True)
    bins, numbers = np.divmod(cells, len(distinct))
    ranks = np.arange(len(bins)) - np.searchsorted(bins, bins)
    rows = max(sizes.bin_degree, 1) if sizes.stacked else power_of_two(ranks.max(initial=0) + 1)
    table = np.zeros((rows, sizes.bins))
    table[ranks, bins] = distinct[numbers]
    return table, ranks[of_edges]
