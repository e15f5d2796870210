"""The rule of offers that may fail. A success is then answered as the other models would.

Each arrival draws one coin, whichever bin it is offered to. So all the policies of a run see the
same coins, and two that make the same offer get the same answer.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.online.chunks import AtBins
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.models.capacities import rule
from jaxmatch.models.capacities.rule import Answer, Offer

COIN_BITS = 30
"""A coin is a whole number of so many bits, and succeeds if it is below chance × 2^bits."""


class Rule(rule.Rule):
    is_random = True

    @classmethod
    def tables(cls, instance: Any, sizes: SizeClass, edges: int) -> dict[str, Any]:
        chances = padded(instance.chances.astype(np.float32), edges)
        return super().tables(instance, sizes, edges) | {"chances": chances}

    def luck(self, type_: Int[Array, ""], bits: Words) -> Int[Array, ""]:
        return (bits[0] >> (32 - COIN_BITS)).astype(jnp.int32)

    def chances(self, edges: Any) -> Float[Array, "..."]:
        return take(self.graph.rule_tables["chances"], edges)

    def gains(
        self, occupancy: Occupancy, at: AtBins
    ) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
        gains, accepts = self.gains_of_success(occupancy, at)
        return gains * self.chances(at.edges), accepts

    def gains_of_success(
        self, occupancy: Occupancy, at: AtBins
    ) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
        """What a success in each bin would add to the value, and if the offer is accepted."""
        return super().gains(occupancy, at)

    def answer(self, occupancy: Occupancy, offer: Offer) -> Answer:
        succeeds = (
            jnp.round(self.chances(offer.edge) * 2.0**COIN_BITS).astype(jnp.int32) > offer.luck
        )
        answer = super().answer(occupancy, offer._replace(legal=offer.legal & succeeds))
        return answer._replace(accepted=offer.legal & occupancy.is_free(offer.bin))
