"""Closing the gap between a feasible flow and a bound, by a restarted primal-dual method.

The steps are Chambolle and Pock's, reflected and anchored as in Halpern's iteration. Each restart
sizes the steps by the flows so far and by the bids that carry them, so the scale of a bid or a
budget does not matter. Nothing here needs to be accurate: the program checks what it proposes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.offline.bound.arithmetic import ratio, times
from jaxmatch.engine.offline.bound.program import LinearProgram, OnBins, OnEdges, OnTypes

GAP = 5e-4
LATE_GAP = 7e-4
"""What will do from runs of `LATE_STEPS` on. With the rounding to units, it is still under 0.1%."""
LATE_STEPS = 32
FIRST_STEPS = 16
MORE_STEPS = 2  # Each run is longer than the last, so a hard sequence gets as long as it needs.


class Certificate(NamedTuple):
    """The program's optimum lies between the `value` of the feasible `flows` and the `bound`."""

    flows: OnEdges
    value: Float[Array, " sequences"]
    bound: Float[Array, " sequences"]
    close: Bool[Array, " sequences"]

    def improved(self, flows: OnEdges, value: Array, bound: Array, gap: Array) -> Certificate:
        """The better of each side. One that is close enough stays so, while its batch goes on."""
        better = ~self.close & (value > self.value)
        value = jnp.where(better, value, self.value)
        bound = jnp.where(~self.close & (bound < self.bound), bound, self.bound)
        close = bound <= value * (1 + gap)
        return Certificate(jnp.where(better, flows, self.flows), value, bound, close)


class _Point(NamedTuple):
    """Flows, and a price for each count, budget and capacity. Or the step size of each."""

    flows: OnEdges
    prices: OnTypes
    discounts: OnBins
    fees: OnBins


def certified(program: LinearProgram, counts: OnTypes) -> Certificate:
    """A certificate that is close enough for every sequence."""
    spread = program.repaired(program.largest_flows(counts), counts)
    demand = jnp.where(program.bids > 0, program.at_types(counts), 0)
    # A limit that cannot be reached keeps the price 0.
    budgeted = program.spending(demand) > program.budgets
    capped = program.loads(demand) > program.capacities

    def restart(state: tuple[Array, _Point, Certificate]) -> tuple[Array, _Point, Certificate]:
        steps, point, best = state
        sizes = _step_sizes(program, 2 * point.flows + spread, budgeted, capped)
        point = _run(program, counts, point, sizes, steps)
        flows = program.repaired(point.flows, counts)
        # With many arrivals, a discount just too low costs much. Those that fit the prices cannot.
        fitted = program.discounts_for(point.prices, point.fees, demand > 0)
        tried = jnp.stack([point.discounts, jnp.where(budgeted, fitted, 0), budgeted])
        bound = lax.map(lambda one: program.bound(one, point.fees, counts), tried).min(axis=0)
        gap = jnp.where(steps < LATE_STEPS, jnp.float32(GAP), jnp.float32(LATE_GAP))
        return steps + MORE_STEPS, point, best.improved(flows, program.value(flows), bound, gap)

    free, nothing = jnp.zeros(capped.shape, jnp.float32), jnp.zeros_like(counts[0])
    start = (
        jnp.int32(FIRST_STEPS),
        _Point(spread, jnp.zeros_like(counts), free, free),
        Certificate(jnp.zeros_like(spread), nothing, nothing + jnp.inf, nothing > 0),
    )
    return lax.while_loop(lambda state: ~state[2].close.all(), restart, start)[2]


def _step_sizes(
    program: LinearProgram,
    flows: OnEdges,
    budgeted: Bool[Array, "bins sequences"],
    capped: Bool[Array, "bins sequences"],
) -> _Point:
    """Pock and Chambolle's diagonal steps, in units of `flows` and of each node's mean bid."""
    sent, received = program.by_type.totals(flows), program.loads(flows)
    earned, paid = program.by_type.totals(times(program.bids, flows)), program.spending(flows)
    prices, discounts = ratio(earned, sent), jnp.float32(budgeted)
    fees = jnp.where(capped, ratio(paid, received), 0)
    costs = program.at_types(prices) + program.charged(fees)
    costs += times(program.bids, program.at_bins(discounts))
    return _Point(
        ratio(flows, costs), ratio(prices, sent), ratio(discounts, paid), ratio(fees, received)
    )


def _run(
    program: LinearProgram, counts: OnTypes, anchor: _Point, sizes: _Point, steps: Int[Array, ""]
) -> _Point:
    """The point that `steps` steps reach from `anchor`."""
    any_capped = sizes.fees.any()

    def moved(start: Array, size: Array, slope: Array) -> Array:
        return jnp.maximum(start + times(size, slope), 0)

    def step(number: Array, point: _Point) -> _Point:
        profits = program.gains(point.discounts, point.fees) - program.at_types(point.prices)
        flows = moved(point.flows, sizes.flows, profits)
        ahead = 2 * flows - point.flows
        loads = lax.cond(any_capped, program.loads, lambda _: 0 * point.fees, ahead)
        overspent = program.spending(ahead) - program.budgets
        stepped = _Point(
            flows,
            moved(point.prices, sizes.prices, program.by_type.totals(ahead) - counts),
            jnp.minimum(moved(point.discounts, sizes.discounts, overspent), 1),
            moved(point.fees, sizes.fees, loads - program.capacities),
        )
        pull = 1 / jnp.float32(number + 2)

        def anchored(new: Array, old: Array, anchor: Array) -> Array:
            reflected = 2 * new - old
            # The last step is a plain one, which leaves every variable within its range.
            return jnp.where(number < steps - 1, reflected + times(pull, anchor - reflected), new)

        return jax.tree.map(anchored, stepped, point, anchor)

    return lax.fori_loop(jnp.int32(0), steps, step, anchor)
