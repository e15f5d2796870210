"""Closing the gap between a feasible flow and a bound, by annealing the prices of the arrivals.

At a positive temperature the bound is a smooth convex function of the prices, and its slope at an
arrival is 1 − that arrival's use. Each price moves by the logarithm of its use, as in Sinkhorn's
algorithm, with Nesterov's momentum. Nothing here needs to be accurate: the program checks what it
proposes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmatch.engine.offline.bound.arithmetic import ratio, times, total
from jaxmatch.engine.offline.bound.search import Certificate
from jaxmatch.models.durations.laws import Row
from jaxmatch.models.durations.program import OnArrivals, OnEdges, Program

GAP = 4.5e-3
"""With the roundings of the flow, and that of the bound to whole units, it is under 0.5%."""
FIRST_TEMPERATURE = 0.2  # As a share of the heaviest weight.
COOLING = 0.6
FIRST_PASSES = 6
ROUNDS_PER_PASS = 8  # Rounds grow longer, so a hard sequence averages its flows over more passes.
MOST_ROUNDS = 1000
"""Nearly 70,000 passes, where a few hundred are usual. Past them the search gives up."""
MOST_MOMENTUM = 0.95


class _Descent(NamedTuple):
    """The state of the accelerated descent.

    Attributes:
        prices: Where the last step ended.
        ahead: Those prices with momentum added. The next slope is taken there.
        move: The last change of `ahead`.
        uses: The uses before that change.
        size: The size of a step, in temperatures.
        age: The steps since the momentum was last dropped.
    """

    prices: OnArrivals
    ahead: OnArrivals
    move: OnArrivals
    uses: OnArrivals
    size: Row
    age: Row

    def stepped(self, uses: OnArrivals, temperature: Row) -> _Descent:
        uses = jnp.maximum(uses, 1e-9)
        # A bin that comes back ties distant arrivals together, so a full step may overshoot. The
        # last move shows the curvature, as in Barzilai and Borwein's step.
        change, scale = jnp.log(self.uses / uses), jnp.maximum(uses, self.uses)
        change = times(jnp.where(self.move == 0, 0, change), temperature)
        weighted = times(scale, change)
        safe = ratio(total(times(weighted, self.move)), total(times(weighted, change)))
        size = jnp.where(self.move.any(axis=0) & (safe != 0), safe, 1)
        size = jnp.clip(size, self.size / 2, jnp.minimum(times(self.size, 1.05), 1)).clip(min=1e-3)
        step = times(times(size, temperature), jnp.log(uses).clip(min=-2))
        prices = jnp.maximum(self.ahead + step, 0)
        change = prices - self.prices
        is_uphill = total(times(change, times(prices - self.ahead, uses.clip(0.1, 1)))) < 0
        age = jnp.where(is_uphill, 0, self.age + 1)
        ahead = jnp.maximum(prices + times(jnp.minimum(age / (age + 2), MOST_MOMENTUM), change), 0)
        return _Descent(prices, ahead, ahead - self.ahead, uses, size, age)


def certified(program: Program, steps: int) -> Certificate:
    """A certificate that is close enough for every sequence. Its arrivals are below `steps`."""

    def one_round(state: tuple[Array, _Descent, Row, Certificate]) -> tuple:
        number, descent, temperature, best = state
        passes = FIRST_PASSES + number // ROUNDS_PER_PASS
        descent, flows, uses = _descended(program, descent, temperature, passes)
        feasible, prices = program.repaired(flows, uses), descent.prices
        value, bound = program.value(feasible), program.bound(prices)
        # Part of the gap comes from arrivals that are used too much, or too little for their price.
        # The rest comes from the temperature, which is lowered once that is the larger cause.
        overuse = program.value(flows) - value
        lost = overuse + total(times(prices, jnp.maximum(1 - uses, 0)))
        softness = bound - program.value(flows) - total(times(prices, 1 - uses))
        cools = (softness > times(lost, 0.3)) & (softness > times(bound, GAP / 4))
        temperature = jnp.where(cools, times(temperature, COOLING), temperature)
        descent = descent._replace(move=jnp.where(cools, 0, descent.move))
        best = best.improved(feasible, value, bound, jnp.float32(GAP))
        return number + 1, descent, temperature, best

    def is_open(state: tuple[Array, _Descent, Row, Certificate]) -> Array:
        return ~state[3].close.all() & (state[0] < MOST_ROUNDS)

    heaviest = program.weights.max(axis=0)
    zeros, nothing = jnp.zeros((steps, len(heaviest)), jnp.float32), jnp.zeros_like(heaviest)
    start = (
        jnp.int32(0),
        _Descent(zeros, zeros, zeros, zeros + 1, nothing + 0.5, nothing),
        times(jnp.maximum(heaviest, 1), FIRST_TEMPERATURE),
        Certificate(
            jnp.zeros_like(program.weights), nothing, program.ceiling(steps), heaviest == 0
        ),
    )
    return lax.while_loop(is_open, one_round, start)[3]


def _descended(
    program: Program, descent: _Descent, temperature: Row, passes: Array
) -> tuple[_Descent, OnEdges, OnArrivals]:
    """The descent after so many steps, and the mean flows and uses on the way."""

    def one_pass(_: Array, state: tuple[_Descent, OnEdges, OnArrivals]) -> tuple:
        descent, flows, all_uses = state
        margins = program.margins(descent.ahead, temperature)
        flows, uses = program.flows(margins, temperature, flows, len(all_uses))
        return descent.stepped(uses, temperature), flows, all_uses + uses

    start = descent, jnp.zeros_like(program.weights), jnp.zeros_like(descent.uses)
    descent, flows, uses = lax.fori_loop(jnp.int32(0), passes, one_pass, start)
    share = 1 / jnp.float32(passes)
    return descent, times(flows, share), times(uses, share)
