"""The best online policy, by backward induction (Bellman's equation).

A state is the room left in each bin, as the digits of one mixed-radix number: under unit
capacities, the bitmask of the free bins. Under disposal or budgets, a digit numbers one of its
bin's states in `holdings.py` instead. With V the value of one step fewer, and P(y) the probability
of type y at this step,

    V'(s) = V(s) + Σ_y P(y) max over neighbours z of y of (gain + V(s after z) − V(s))⁺.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.common.wording import counted
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.sizes import padded, power_of_two
from jaxmatch.exact.holdings import (
    MAX_BIN_STATES,
    BinState,
    Holdings,
    bin_states,
    has_holdings,
    holdings_of,
)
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


class StepEdges(NamedTuple):
    """The edges, type by type. A type's last edge carries its probability.

    Under holdings, `gains` and `after` have a column for each digit of the edge's bin.
    """

    bins: Int[Table, " edges"]
    last: Bool[Table, " edges"]
    probabilities: Float[Table, " edges"]
    gains: Float[Table, "edges *digits"]
    after: Int[Table, "edges digits"] | None
    used: int


@dataclasses.dataclass(frozen=True)
class DynamicProgram:
    """The dynamic program of one instance."""

    instance: Instance

    @cached_property
    def _bin_states(self) -> list[list[BinState]] | None:
        return bin_states(self.instance, MAX_STATE_BITS) if has_holdings(self.instance) else None

    @cached_property
    def holdings(self) -> Holdings | None:
        return None if self._bin_states is None else holdings_of(self.instance, self._bin_states)

    @cached_property
    def rooms(self) -> Int[np.ndarray, " bins"]:
        """The highest digit of each bin. A bin that nothing reaches costs no state."""
        instance = self.instance
        if self._bin_states is not None:
            return np.array([len(states) - 1 for states in self._bin_states])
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

    def refusal(self, stored: bool, most_work: int = MAX_WORK) -> str | None:
        """Why this is too large to solve, or None. With `stored`, every step's values are kept."""
        if has_holdings(self.instance) and self._bin_states is None:
            held = "set of weights held" if self.instance.disposal else "amount of a budget left"
            return (
                f"each {held} is a state of its bin, and they are too many (the limits are "
                f"{MAX_BIN_STATES:,} for a bin and 2^{MAX_STATE_BITS} in all)"
            )
        bits, horizon = np.log2(self.rooms + 1).sum(), self.instance.horizon
        if bits > MAX_STATE_BITS:
            return (
                f"there are 2^{bits:,.4g} states of its "
                f"{counted(np.count_nonzero(self.rooms), 'usable bin')}, and "
                f"the limit is 2^{MAX_STATE_BITS}, or {MAX_STATE_BITS} bins of capacity 1"
            )
        if stored and self.states * horizon > MAX_STORED:
            return (
                f"it stores a value for each of {counted(self.states, 'state')} at each of "
                f"{counted(horizon, 'arrival')}, and the limit is {MAX_STORED:,} values"
            )
        # A small block or a short list of edges costs about as much as these floors.
        work = max(self.states, 1024) * max(self.instance.edges, 64) * horizon
        if work > most_work:
            return (
                f"{counted(self.states, 'state')}, {counted(self.instance.edges, 'edge')} and "
                f"{counted(horizon, 'arrival')} take {work:.1e} operations, "
                f"and the limit is {most_work:.1e}"
            )
        return None

    def values(self) -> Iterator[Float[np.ndarray, " states"]]:
        """The value of every state with 0, 1, 2, ... `horizon` steps to come, in float64."""
        instance = self.instance
        # Under holdings, a bin with a single state may still earn.
        usable = np.flatnonzero(self.rooms + (self.holdings is not None))
        values = np.zeros(self.states)
        rooms, strides = (part[usable].astype(np.int32) for part in self.digits)
        digits = Digits(rooms, np.maximum(strides, 1))
        kept = np.flatnonzero(np.isin(instance.edge_bins, usable))
        periods = (
            sp.csr_array(instance.rates[None]) if instance.schedule is None else instance.schedule
        )
        alike = self._first_alike(kept)
        yield values
        for period, steps in reversed(list(enumerate(instance._period_steps.tolist()))):
            row = slice(*periods.indptr[period : period + 2])
            rates = np.bincount(alike[periods.indices[row]], periods.data[row], instance.types)
            edges = self._edges(usable, kept, rates / max(steps, 1))
            for _ in range(steps):
                if edges.used:
                    with jax.enable_x64(True):
                        values = np.asarray(_one_more_arrival(values, digits, edges))
                yield values

    def _first_alike(self, kept: Int[np.ndarray, " kept"]) -> Int[np.ndarray, " types"]:
        """For each type, the first with the same usable neighbours and weights, to merge them."""
        instance = self.instance
        rows = np.stack([instance.edge_bins[kept], instance.edge_weights[kept]], axis=1)
        ends = np.searchsorted(kept, instance.matrix.indptr[1:-1])
        first: dict[bytes, int] = {}
        return np.array(
            [first.setdefault(r.tobytes(), y) for y, r in enumerate(np.split(rows, ends))]
        )

    def _edges(
        self,
        usable: Int[np.ndarray, " usable"],
        kept: Int[np.ndarray, " kept"],
        chances: Float[np.ndarray, " types"],
    ) -> StepEdges:
        instance, holdings = self.instance, self.holdings
        edges = kept[chances[instance.edge_types[kept]] > 0]
        types = instance.edge_types[edges]
        last = types != np.append(types[1:], [-1])
        bins = np.searchsorted(usable, instance.edge_bins[edges]).astype(np.int32)
        gains = (instance.edge_weights if holdings is None else holdings.gains)[edges]
        after = None if holdings is None else holdings.after[edges]
        parts = bins, last, chances[types] * last, gains, after
        # Padded, so that instances of a similar size share a compiled program.
        size = power_of_two(len(edges), 1024)
        return StepEdges(*jax.tree.map(lambda part: padded(part, size), parts), len(edges))  # type: ignore[call-arg]


@program()
def _one_more_arrival(
    values: Float[Array, " states"], digits: Digits, edges: StepEdges
) -> Float[Array, " states"]:
    """V' from V: one step of Bellman's equation, for every state."""
    total = len(values)
    width = min(total, BLOCK)
    rooms, strides = (jnp.asarray(part)[:, None] for part in digits)
    bins, last, probabilities, gains, after = jax.tree.map(jnp.asarray, edges[:5])

    def one_block(first: Array) -> Array:
        states = jnp.minimum(first + jnp.arange(width, dtype=jnp.int32), total - 1)
        own = lax.rem(lax.div(states[None], strides), rooms + 1)
        here = values[states]
        changes = jnp.where(own > 0, values[jnp.maximum(states - strides, 0)] - here, -jnp.inf)

        def margin(edge: Array) -> Array:
            if after is None:
                return gains[edge] + changes[bins[edge]]
            digit = own[bins[edge]]
            moved = states + (after[edge, digit] - digit) * strides[bins[edge]]
            return gains[edge, digit] + values[moved] - here

        def one_edge(edge: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            best, mean = carry
            best = jnp.maximum(best, margin(edge))
            return jnp.where(last[edge], 0, best), mean + probabilities[edge] * best

        return lax.fori_loop(0, edges.used, one_edge, (jnp.zeros_like(here), here))[1]

    return lax.map(one_block, jnp.arange(0, total, width, dtype=jnp.int32)).ravel()[:total]
