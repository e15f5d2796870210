"""Closing the gap between a feasible flow and a bound, by a restarted primal-dual method.

The steps are Chambolle and Pock's, reflected and anchored as in Halpern's iteration. Each restart
sizes every variable's step by that variable's own magnitude, so the scale of a bid or a budget does
not matter. Nothing here needs to be accurate: the program checks what it proposes.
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
FIRST_STEPS = 16
MORE_STEPS = 2  # Each run is longer than the last, so a hard sequence gets as long as it needs.
PRICE_FLOOR = 0.25  # A price of 0 moves as if it were this share of the bids around it.


class Certificate(NamedTuple):
    """The program's optimum lies between the `value` of the feasible `flows` and the `bound`."""

    flows: OnEdges
    value: Float[Array, " sequences"]
    bound: Float[Array, " sequences"]

    def holds(self) -> Bool[Array, " sequences"]:
        return self.bound <= self.value * (1 + GAP)

    def improved(self, other: Certificate) -> Certificate:
        """The better of each side. One that holds stays as it is, while its batch goes on."""
        better = ~self.holds() & (other.value > self.value)
        tighter = ~self.holds() & (other.bound < self.bound)
        return Certificate(
            jnp.where(better, other.flows, self.flows),
            jnp.where(better, other.value, self.value),
            jnp.where(tighter, other.bound, self.bound),
        )


class _Point(NamedTuple):
    """Flows, and a price for each count, budget and capacity. Or the step size of each."""

    flows: OnEdges
    prices: OnTypes
    discounts: OnBins
    fees: OnBins


def certified(program: LinearProgram, counts: OnTypes) -> Certificate:
    """A certificate that holds for every sequence."""
    spread = program.repaired(program.largest_flows(counts), counts)
    demand = jnp.where(program.bids > 0, program.at_types(counts), 0)
    # A limit that cannot be reached keeps the price 0.
    budgeted = program.spending(demand) > program.budgets
    capped = program.by_bin.totals(demand) > program.capacities

    def restart(state: tuple[Array, _Point, Certificate]) -> tuple[Array, _Point, Certificate]:
        steps, point, best = state
        sizes = _step_sizes(program, point, spread, budgeted, capped)
        point = _run(program, counts, point, sizes, steps)
        flows = program.repaired(point.flows, counts)
        bound = program.bound(point.discounts, point.fees, counts)
        found = Certificate(flows, program.value(flows), bound)
        return steps + MORE_STEPS, point, best.improved(found)

    free, nothing = jnp.zeros(capped.shape, jnp.float32), jnp.zeros_like(counts[0])
    start = (
        jnp.int32(FIRST_STEPS),
        _Point(spread, jnp.zeros_like(counts), free, free),
        Certificate(jnp.zeros_like(spread), nothing, nothing + jnp.inf),
    )
    return lax.while_loop(lambda state: ~state[2].holds().all(), restart, start)[2]


def _step_sizes(
    program: LinearProgram,
    point: _Point,
    spread: OnEdges,
    budgeted: Bool[Array, "bins sequences"],
    capped: Bool[Array, "bins sequences"],
) -> _Point:
    """Pock and Chambolle's diagonal steps, with each variable measured in its own magnitude."""
    flows = 2 * point.flows + spread
    sent, received = program.by_type.totals(flows), program.by_bin.totals(flows)
    earned, paid = program.by_type.totals(times(program.bids, flows)), program.spending(flows)
    prices = point.prices + PRICE_FLOOR * ratio(earned, sent)
    discounts = jnp.where(budgeted, point.discounts + PRICE_FLOOR, 0)
    fees = jnp.where(capped, point.fees + PRICE_FLOOR * ratio(paid, received), 0)
    costs = program.at_types(prices) + program.at_bins(fees)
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
        loads = lax.cond(any_capped, program.by_bin.totals, lambda _: 0 * point.fees, ahead)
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
