"""The rule of a bin with a budget. What it can still pay is in `Occupancy.budget`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.arrays import IN_RANGE
from jaxmatch.engine.online.chunks import AtBins
from jaxmatch.engine.online.masks import packed_on_host
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.models.capacities import rule
from jaxmatch.models.capacities.rule import Answer, Offer


class Rule(rule.Rule):
    @classmethod
    def empty(cls, instance: Any) -> Occupancy:
        empty, budgets = super().empty(instance), instance._units.budgets
        free = empty.free & packed_on_host(budgets > 0)
        return empty._replace(free=free, budget=Amount.of(budgets))

    def share_left(self, occupancy: Occupancy, at: AtBins) -> Float[Array, "..."]:
        """The share of the budget, and not of the capacity."""
        return _left(occupancy, at).real(1) / _budgets(self.graph.empty).at(at.bins).real(1)

    def gains(
        self, occupancy: Occupancy, at: AtBins
    ) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
        """A gain is the weight, cut to the budget that is left."""
        free = self.is_free(occupancy, at)
        return self.weight(at.edges).at_most(_left(occupancy, at)).real(self.graph.unit), free

    def answer(self, occupancy: Occupancy, offer: Offer) -> Answer:
        budgets, added = _budgets(occupancy), offer.legal & occupancy.is_free(offer.bin)
        left = budgets.at(offer.bin)
        paid = self.weight(offer.edge).at_most(left).where(added)
        left = left.minus(paid)

        def written(table: Array, new: Array) -> Array:
            return jnp.asarray(table).at[offer.bin].set(new, **IN_RANGE)

        after = self.entered(occupancy, offer.bin, added, full=~left.positive())
        after = after._replace(budget=jax.tree.map(written, budgets, left))
        return Answer(after, added, added, Earned(added.astype(jnp.int32), paid))


def _budgets(occupancy: Occupancy) -> Amount:
    assert occupancy.budget is not None
    return occupancy.budget


def _left(occupancy: Occupancy, at: AtBins) -> Amount:
    return jax.tree.map(lambda part: at.own(part, at.bins), _budgets(occupancy))
