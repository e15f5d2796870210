"""The dynamic program of the best online policy.

A state is the room left in each bin, as the digits of one number: under unit capacities, the
bitmask of the free bins. With V the value of one arrival fewer,

    V'(s) = V(s) + Σ_y P(y) max over free neighbours z of y of (1 + V(s less z) − V(s)).
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.programs import program

MAX_STATE_BITS = 24
MAX_WORK = 2**37  # States × edges × arrivals.
MAX_STORED = 2**28  # States × arrivals, as float32.
BLOCK = 2048  # States at a time, so that every bin's gains stay in the cache.


class Digits(NamedTuple):
    """State s leaves bin z the room `s // strides[z] % (rooms[z] + 1)`."""

    rooms: Int[Table, " bins"]
    strides: Int[Table, " bins"]


class Edges(NamedTuple):
    """The edges, type by type. A type's last edge carries its probability."""

    bins: Int[Table, " edges"]
    last: Bool[Table, " edges"]
    probabilities: Float[Table, " edges"]
    used: int


@dataclasses.dataclass(frozen=True)
class Program:
    """The dynamic program of one instance."""

    instance: Instance

    @property
    def rooms(self) -> Int[np.ndarray, " bins"]:
        """The most that each bin can receive. A bin that nothing reaches costs no state."""
        instance = self.instance
        reached = np.zeros(instance.bins, bool)
        reached[instance.edge_bins[instance.rates[instance.edge_types] > 0]] = True
        return np.minimum(instance.capacities, instance.horizon).astype(np.int64) * reached

    @property
    def digits(self) -> Digits:
        rooms = self.rooms
        return Digits(rooms, np.cumprod(rooms + 1) // (rooms + 1) * (rooms > 0))

    @property
    def states(self) -> int:
        return math.prod((self.rooms + 1).tolist())

    def refusal(self, stored: bool) -> str | None:
        """Why this is too large to solve, or, if `stored`, to keep every step of."""
        bits, horizon = np.log2(self.rooms + 1).sum(), self.instance.horizon
        if bits > MAX_STATE_BITS:
            return (
                f"its {np.count_nonzero(self.rooms):,} usable bins have 2^{bits:,.4g} states, and "
                f"the limit is 2^{MAX_STATE_BITS}, or {MAX_STATE_BITS} bins of capacity 1"
            )
        if stored and self.states * horizon > MAX_STORED:
            return (
                f"it stores a value for each of {self.states:,} states at each of {horizon:,} "
                f"arrivals, and the limit is {MAX_STORED:,} values"
            )
        # A small block or a short list of edges costs about as much as these floors.
        work = max(self.states, 1024) * max(self.instance.edges, 64) * horizon
        if work > MAX_WORK:
            return (
                f"{self.states:,} states, {self.instance.edges:,} edges and {horizon:,} arrivals "
                f"take {work:.1e} operations, and the limit is {MAX_WORK:.1e}"
            )
        return None

    def values(self) -> Iterator[Float[np.ndarray, " states"]]:
        """The value of every state with 0, 1, 2, ... arrivals to come, in float64."""
        usable = np.flatnonzero(self.rooms)
        values = np.zeros(self.states)
        digits = Digits(*(part[usable].astype(np.int32) for part in self.digits))
        edges = self._edges(usable)
        while True:
            yield values
            if len(usable):
                with jax.enable_x64(True):
                    values = np.asarray(_one_more_arrival(values, digits, edges))

    def _edges(self, usable: Int[np.ndarray, " usable"]) -> Edges:
        """Types with the same usable neighbours count as one."""
        instance = self.instance
        graph = instance.matrix[:, usable].sorted_indices()
        merged: Counter[tuple[int, ...]] = Counter()
        for row, rate in zip(
            np.split(graph.indices, graph.indptr[1:-1]), instance.rates, strict=True
        ):
            if len(row) and rate:
                merged[tuple(row.tolist())] += rate / instance.horizon
        ends = np.cumsum([len(row) for row in merged], dtype=int)
        used = int(ends.max(initial=0))
        # Padded, so that instances of a similar size share a compiled program.
        size = max(1 << used.bit_length(), 1024)
        bins, last, probabilities = (np.zeros(size, kind) for kind in (np.int32, bool, float))
        bins[:used] = [bin_ for row in merged for bin_ in row]
        last[ends - 1], probabilities[ends - 1] = True, list(merged.values())
        return Edges(bins, last, probabilities, used)


@program()
def _one_more_arrival(
    values: Float[Array, " states"], digits: Digits, edges: Edges
) -> Float[Array, " states"]:
    total = len(values)
    width = min(total, BLOCK)
    rooms, strides = (jnp.asarray(part)[:, None] for part in digits)
    bins, last, probabilities = map(jnp.asarray, edges[:3])

    def one_block(first: Array) -> Array:
        states = jnp.minimum(first + jnp.arange(width, dtype=jnp.int32), total - 1)
        free = lax.rem(lax.div(states[None], strides), rooms + 1) > 0
        here = values[states]
        gains = jnp.where(free, 1 + values[jnp.maximum(states - strides, 0)] - here, 0)

        def one_edge(edge: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            best, mean = carry
            best = jnp.maximum(best, gains[bins[edge]])
            return jnp.where(last[edge], 0, best), mean + probabilities[edge] * best

        return lax.fori_loop(0, edges.used, one_edge, (jnp.zeros_like(here), here))[1]

    return lax.map(one_block, jnp.arange(0, total, width, dtype=jnp.int32)).ravel()[:total]
