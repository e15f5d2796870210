"""The bound that stands in for the optimum under budgets or chances."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine import columns
from jaxmatch.engine.amounts import ENDLESS, Amount, Earned
from jaxmatch.engine.arrivals.bits import Words, threefry
from jaxmatch.engine.choice import Method, shared_group
from jaxmatch.engine.offline.bound.program import LinearProgram
from jaxmatch.engine.offline.bound.search import Certificate, certified
from jaxmatch.engine.offline.core import core_of
from jaxmatch.engine.offline.optimum import ListedOptimum
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import Footprint


class Solution(NamedTuple):
    certificate: Certificate
    ties: Words | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BoundSolver:
    """A solution is a bound, and a fractional flow that comes within 0.1% of it."""

    program: LinearProgram
    all_budgets: Amount

    @property
    def types(self) -> int:
        return self.program.by_type.levels[-1].shape[-2]

    @property
    def footprint(self) -> Footprint:
        nodes = self.types + self.program.budgets.shape[-2]
        return Footprint(0, 128 * nodes + 64 * self.program.bids.shape[-2], shared_group())

    def solve(self, counts: Int[Array, "types sequences"], ties: Words | None) -> Solution:
        """The method treats all types and bins alike, so `ties` only round the flow."""
        return Solution(certified(self.program, counts.astype(jnp.float32)), ties)

    def values(self, solution: Solution) -> Earned:
        """Each bound, rounded up to whole units. A bound matches nobody."""
        bound = solution.certificate.bound
        value = rounded_up(bound).at_most(self.all_budgets)
        return Earned(jnp.zeros(bound.shape, jnp.int32), value)

    def edge_uses(self, solution: Solution) -> Int[Array, " edges"]:
        """The flows of all sequences, each rounded at random and without bias.

        A type's fractions lie end to end from a random start, and each that passes a whole number
        is rounded up. So no type is used more often than it came.
        """
        flows = solution.certificate.flows
        ties = solution.ties or (jnp.zeros(1, jnp.uint32), jnp.zeros(1, jnp.uint32))
        starts, _ = threefry(ties, columns.row_numbers(self.types), 0)
        whole = jnp.floor(flows)
        fractions = ((flows - whole) * 2.0**32).astype(jnp.uint32)
        ends = self.program.at_types(starts) + jnp.cumsum(fractions, axis=0, dtype=jnp.uint32)
        return (whole.astype(jnp.int32) + (ends < fractions)).sum(axis=1, dtype=jnp.int32)


def bound_optimum(
    instance: Instance, sizes: SizeClass, chances: Float[np.ndarray, " edges"] | None = None
) -> ListedOptimum:
    """The bound of `instance`, whose offers succeed with these `chances`."""
    core, (_, weights, budgets) = core_of(instance), instance._units
    budgets = (np.full(instance.bins, ENDLESS) if budgets is None else budgets)[core.bins]
    program = LinearProgram.of(
        core,
        sizes,
        weights[core.edges],
        budgets,
        instance.capacities[core.bins],
        None if chances is None else chances[core.edges],
    )
    solver: Any = BoundSolver(program, Amount.of(min(sum(budgets.tolist()), ENDLESS)))
    return ListedOptimum.of(solver, core, sizes, Method.BOUND)


def require_certified(close: Bool[np.ndarray, " sequences"]) -> None:
    """Refuse bounds whose search gave up. They hold, but would understate every ratio."""
    if not close.all():
        raise InputError(
            "The LP bound of a sequence could not be proved to lie within 0.5% of its linear "
            "program, so no ratio is given. Narrow the range of the weights or the durations, or "
            "score the policies without a bound, by pure.rollout."
        )


def rounded_up(value: Float[Array, "..."]) -> Amount:
    """`value` in whole units."""
    whole = jnp.ceil(value)
    high = jnp.floor(whole * 2.0**-32)
    return Amount(high.astype(jnp.int32), (whole - high * 2.0**32).astype(jnp.uint32))
