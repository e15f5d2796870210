"""The rule of a bin that keeps its heaviest arrivals. Their weights are in `Occupancy.held`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmatch.engine.amounts import ENDLESS, Amount, Earned
from jaxmatch.engine.arrays import take
from jaxmatch.engine.online.chunks import AtBins
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.places import real_places, replaced
from jaxmatch.models.capacities import rule
from jaxmatch.models.capacities.rule import Answer, Offer


class Rule(rule.Rule):
    replaces = True

    @classmethod
    def empty(cls, instance: Any) -> Occupancy:
        places = real_places(instance.capacities, "Free disposal", "weights")
        return super().empty(instance)._replace(held=Amount.of(np.where(places, 0, ENDLESS)))

    def gains(
        self, occupancy: Occupancy, at: AtBins
    ) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
        """A gain is the weight less the lightest one held. An empty place weighs 0."""
        held, free = _held(occupancy), self.is_free(occupancy, at)
        first_places = at.bins * held.low.shape[-1]
        lightest = jax.tree.map(lambda part: at.own(part, first_places), held)
        gains = self.weight(at.edges).at_least(lightest).minus(lightest)
        return gains.real(self.graph.unit), free | at.real & gains.positive()

    def answer(self, occupancy: Occupancy, offer: Offer) -> Answer:
        held, weight = _held(occupancy), self.weight(offer.edge)
        added = offer.legal & occupancy.is_free(offer.bin)
        lightest = jax.tree.map(lambda part: take(part[:, 0], offer.bin), held)
        gain = weight.at_least(lightest).minus(lightest)
        placed = added | offer.legal & gain.positive()
        held = replaced(held, offer.bin, weight.where(placed), self.graph.heaps)
        after = self.entered(occupancy, offer.bin, added)._replace(held=held)
        return Answer(after, placed, placed, Earned(added.astype(jnp.int32), gain.where(placed)))


def _held(occupancy: Occupancy) -> Amount:
    assert occupancy.held is not None
    return occupancy.held
