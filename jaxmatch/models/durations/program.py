"""The linear program of a sequence in which places come back, and proofs about its value.

An edge e joins one arrival t to one open bin z. With S(e, k) the chance that a place taken along e
is still out at a later edge k of the same bin, and S(e, e) = 1:

    maximise Σ w x  over flows x ≥ 0,  with  Σ_{e of t} x ≤ 1  and  Σ_{e ≤ k} S(e, k) x ≤ c(z).

Any fees μ(k) ≥ 0 on the second kind of constraint bound it from above, by

    Σ_k c μ(k) + Σ_t max(0, max_{e of t} w − Σ_{k ≥ e} S(e, k) μ(k)).

Given a price for each arrival, the bins are independent of each other, and one backward scan finds
the best fees. A sequence's edges form one list, by bin and then by time, so a scan follows their
number and not that of the bins.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine import columns
from jaxmatch.engine.offline.bound.arithmetic import times, total
from jaxmatch.models.durations.laws import Exponential, Fixed, Row, added, row, with_row

OnEdges = Float[Array, "edges sequences"]
OnArrivals = Float[Array, "steps sequences"]

MARGIN = 2.0**-15
"""512 float32 roundings. Long sums are trees or are compensated, so no term meets half as many."""
STEEPEST = 40.0  # Past this many temperatures a choice is as good as certain.


class Program(NamedTuple):
    """The edges of each sequence, by bin and then by time. Those of the padding come last.

    Attributes:
        arrivals: The step of each edge's arrival.
        weights: Positive, and 0 on the padding.
        capacities: Those of each edge's bin, and 0 on the padding.
        is_last: Whether an edge is the last of its bin.
        law: How places come back.
        length: No sequence has more edges than this.
    """

    arrivals: Int[Array, "edges sequences"]
    weights: OnEdges
    capacities: OnEdges
    is_last: Bool[Array, "edges sequences"]
    law: Fixed | Exponential
    length: Int[Array, ""]

    def margins(self, prices: OnArrivals, temperature: Row) -> OnEdges:
        """What taking each edge gains over keeping the place, at these prices for the arrivals.

        The edge's fee is the positive part of that margin, softened by the temperature.
        """
        coldness = 1 / temperature

        def earlier(turn: Array, state: tuple[Any, Row, OnEdges]) -> tuple[Any, Row, OnEdges]:
            (later, margin, margins), edge = state, self.length - 1 - turn
            fee = jnp.maximum(margin, 0) + times(temperature, _softening(times(margin, coldness)))
            later, cost = self.law.cost(later, fee, edge, row(self.is_last, edge))
            margin = row(self.weights, edge) - columns.read(prices, row(self.arrivals, edge)) - cost
            return later, margin, with_row(margins, edge, margin)

        start = self.law.no_fees(), jnp.zeros_like(temperature), jnp.zeros_like(self.weights)
        return lax.fori_loop(jnp.int32(0), self.length, earlier, start)[2]

    def flows(self, margins: OnEdges, temperature: Row, sums: OnEdges, steps: int) -> tuple:
        """Send each free place along an edge with the logistic chance of its margin.

        That respects the capacities, but may use an arrival more than once. The result is `sums`
        with those flows added, and the use of each arrival.
        """
        coldness = 1 / temperature

        def later(edge: Array, state: tuple) -> tuple:
            out, flow, sums, uses = state
            out, free = self.law.free(out, flow, edge, row(self.capacities, edge), self.is_last)
            odds = jnp.exp(jnp.minimum(-times(row(margins, edge), coldness), STEEPEST))
            flow = times(jnp.maximum(free, 0), 1 / (1 + odds))
            uses = added(uses, row(self.arrivals, edge), flow)
            return out, flow, with_row(sums, edge, row(sums, edge) + flow), uses

        nothing = jnp.zeros_like(temperature)
        start = self.law.none_out(), nothing, sums, jnp.zeros(steps * len(nothing), jnp.float32)
        _, _, sums, uses = lax.fori_loop(jnp.int32(0), self.length, later, start)
        return sums, uses.reshape(steps, -1)

    def bound(self, prices: OnArrivals) -> Row:
        """What no flow exceeds: the best fees at `prices`, and the least prices for those fees."""
        # So cold, a softened fee is the plain one, since the heaviest weight is 1 or more.
        margins = self.margins(prices, jnp.full(prices.shape[1], 2.0**-40, jnp.float32))
        least = columns.read(prices, self.arrivals) + jnp.minimum(margins, 0)
        # A margin on the old prices covers their roundings, which the least ones inherit.
        least = self._largest(least, len(prices)) + times(prices, MARGIN)
        fees = total(times(self.capacities, jnp.maximum(margins, 0)))
        return times(fees + total(least), 1 + MARGIN)

    def ceiling(self, steps: int) -> Row:
        """The bound without fees, in which each arrival takes its heaviest edge."""
        return times(total(self._largest(self.weights, steps)), 1 + MARGIN)

    def repaired(self, flows: OnEdges, uses: OnArrivals) -> OnEdges:
        """`flows`, scaled down at each arrival whose use exceeds 1."""
        return times(flows, columns.read(1 / jnp.maximum(uses, 1), self.arrivals))

    def value(self, flows: OnEdges) -> Row:
        return total(times(self.weights, flows))

    def _largest(self, values: OnEdges, steps: int) -> OnArrivals:
        """The largest value on each arrival's edges, or 0 if that is more."""
        zeros = jnp.zeros((steps, values.shape[1]), jnp.float32)
        return -columns.lowered(zeros, self.arrivals, jnp.where(self.weights > 0, -values, 0))


def _softening(excess: Row) -> Row:
    """log(1 + exp(x)) − max(x, 0)."""
    return jnp.log(1 + jnp.exp(-jnp.minimum(jnp.abs(excess), STEEPEST)))
