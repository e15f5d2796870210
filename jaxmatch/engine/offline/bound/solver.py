"""The bound that stands in for the optimum under budgets, where the optimum is NP-hard."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine import columns
from jaxmatch.engine.amounts import ENDLESS, Amount, Earned
from jaxmatch.engine.arrivals.bits import Words, threefry
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.offline.bound.program import LinearProgram
from jaxmatch.engine.offline.bound.search import Certificate, certified
from jaxmatch.engine.offline.core import Core
from jaxmatch.engine.sizes import SizeClass
from jaxmatch.instances.instance import Instance
from jaxmatch.runtime.batches import Footprint

NO_MATCHING = (
    "Under budgets the best assignment is NP-hard to find, so there is a bound on its value and no "
    "matching. Take the bound from replay or pure.optimum, or match without the budgets: "
    "instance.with_budgets(None, capacities)."
)


class Solution(NamedTuple):
    certificate: Certificate
    ties: Words | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BoundSolver:
    """A solution is a bound, and a fractional flow that comes within 0.1% of it."""

    program: LinearProgram
    all_budgets: Amount

    @classmethod
    def of(cls, core: Core, sizes: SizeClass, instance: Instance) -> BoundSolver:
        _, weights, budgets = instance._units
        assert budgets is not None
        budgets, capacities = budgets[core.bins], instance.capacities[core.bins]
        program = LinearProgram.of(core, sizes, weights[core.edges], budgets, capacities)
        return cls(program, Amount.of(min(sum(budgets.tolist()), ENDLESS)))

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
        value = _rounded_up(bound).at_most(self.all_budgets)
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

    def assign(
        self, solution: Solution, types: Int[Array, "steps sequences"]
    ) -> Int[Array, "steps sequences"]:
        raise InputError(NO_MATCHING)


def _rounded_up(value: Float[Array, "..."]) -> Amount:
    whole = jnp.ceil(value)
    high = jnp.floor(whole * 2.0**-32)
    return Amount(high.astype(jnp.int32), (whole - high * 2.0**32).astype(jnp.uint32))
