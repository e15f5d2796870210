"""How each law of durations enters the two scans over a sequence's edges.

Going backward, `cost` sums the fees of the later edges at which a place would still be out. Going
forward, `free` counts the places that are in. Each first books the edge of the turn before, and
only then reads: XLA would copy a table that a turn reads before it writes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import IN_RANGE, Table
from jaxmatch.engine.offline.bound.arithmetic import times, total

Row = Float[Array, " sequences"]
Edge = Int[Array, ""]
Flags = Bool[Array, "edges sequences"]


class Sum(NamedTuple):
    """A running sum with twice the digits of a float32, so that its error does not grow."""

    high: Array
    low: Array

    @classmethod
    def zeros(cls, *shape: int) -> Sum:
        return cls(jnp.zeros(shape, jnp.float32), jnp.zeros(shape, jnp.float32))

    def plus(self, term: Array, cleared: Array) -> Sum:
        """Kahan's summation, or 0 where `cleared`."""
        term = term + self.low
        high = self.high + term
        return Sum(jnp.where(cleared, 0, high), jnp.where(cleared, 0, term - (high - self.high)))


class Fixed(NamedTuple):
    """Known durations.

    Attributes:
        returns: For each edge, the first of its bin at which the place is back. If there is none,
            it is the number of edges.
    """

    returns: Int[Array, "edges sequences"]

    def no_fees(self) -> tuple[Sum, Sum]:
        """The sum of a bin's fees from the present edge on, and the same from each later edge."""
        edges, sequences = self.returns.shape
        return Sum.zeros(sequences), Sum.zeros(edges + 1, sequences)

    def cost(self, later: tuple[Sum, Sum], fee: Row, edge: Edge, is_last: Array) -> tuple:
        now, back = later[0].plus(fee, is_last), row(self.returns, edge)
        table = Sum(*(with_row(old, edge + 1, new) for old, new in zip(later[1], now, strict=True)))
        cost = (now.high - columns.read(table.high, back)) + (
            now.low - columns.read(table.low, back)
        )
        return (now, table), cost

    def none_out(self) -> tuple[Row, Array]:
        """The places that are out, and those that return at each edge."""
        edges, sequences = self.returns.shape
        return jnp.zeros(sequences, jnp.float32), jnp.zeros((edges + 1) * sequences, jnp.float32)

    def free(self, state: tuple, flow: Row, edge: Edge, capacity: Row, is_last: Flags) -> tuple:
        (out, due), before, sequences = state, jnp.maximum(edge - 1, 0), len(flow)
        due = added(due, row(self.returns, before), flow)
        back = lax.dynamic_slice_in_dim(due, jnp.uint32(edge * sequences), sequences)
        out = jnp.where(row(is_last, before), 0, out + flow - back)
        return (out, due), capacity - out


class Exponential(NamedTuple):
    """Durations without memory. A bin has one running sum for each distinct mean of its types.

    Attributes:
        rates: The inverse of each such mean, in ticks.
        bins: The bin of each edge.
        means: Which of its bin's means each edge has.
        gaps: The ticks until the next edge of the bin.
        stays: The chance that an edge's place is not back at once.
    """

    rates: Float[Table, "means bins"]
    bins: Int[Array, "edges sequences"]
    means: Int[Array, "edges sequences"]
    gaps: Float[Array, "edges sequences"]
    stays: Float[Array, "edges sequences"]

    def no_fees(self) -> Sum:
        return Sum.zeros(len(self.rates), self.bins.shape[1])

    def cost(self, later: Sum, fee: Row, edge: Edge, is_last: Array) -> tuple:
        later = later.plus(fee - times(later.high + fee, self._returning(edge)), is_last)
        return later, times(columns.read(later.high, row(self.means, edge)), row(self.stays, edge))

    def none_out(self) -> Array:
        return self.no_fees().high

    def free(self, out: Array, flow: Row, edge: Edge, capacity: Row, is_last: Flags) -> tuple:
        before = jnp.maximum(edge - 1, 0)
        is_own = columns.row_numbers(len(out)) == row(self.means, before)
        out += jnp.where(is_own, times(flow, row(self.stays, before)), 0)
        out = jnp.where(row(is_last, before), 0, out - times(out, self._returning(before)))
        return out, capacity - total(out)

    def _returning(self, edge: Edge) -> Float[Array, "means sequences"]:
        """The chance that a place comes back before the next edge, with all its digits if small."""
        rates = jnp.asarray(self.rates).at[:, row(self.bins, edge)].get(**IN_RANGE)
        x = times(rates, row(self.gaps, edge))
        series = times(x, 1 - times(x, 1 / 2 - times(x, 1 / 6 - times(x, 1 / 24))))
        return jnp.where(x < 1 / 16, series, 1 - jnp.exp(-x))


def row(table: Array, number: Edge) -> Array:
    """`table[number]`. An unsigned number needs only its upper bound checked."""
    return lax.dynamic_index_in_dim(table, jnp.uint32(number), 0, False)


def with_row(table: Array, number: Edge, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, values, jnp.uint32(number), 0)


def added(flat: Array, rows: Int[Array, " sequences"], values: Row) -> Array:
    """A flattened table, with each sequence's value added in its own row."""
    cells = rows * len(rows) + jnp.arange(len(rows), dtype=jnp.int32)
    return flat.at[cells].add(values, unique_indices=True, **IN_RANGE)
