"""Drawing a free neighbour in proportion to a weight.

Every neighbour runs an exponential clock at the speed of its weight, and the first to ring wins.
That takes one pass and no sum, so rounding cannot depend on how sequences are batched.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words, scramble, unit_interval
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks, Score
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import Guide, guide_shares, listed_guide
from jaxmatch.instances.drawn import DrawnInstance


def uniforms(key: Words, bins: Int[Array, "..."]) -> Float[Array, "..."]:
    """A uniform number for each bin, which `key` fixes with no table."""
    counters = key[0] + bins.astype(jnp.uint32) * np.uint32(0x9E3779B9)
    return unit_interval(scramble(scramble(counters) ^ key[1]))


def fresh_uniforms(batch: ArrivalBatch, chunks: Chunks) -> Float[Array, "block chunk"]:
    """A uniform number for each bin, fresh at every arrival."""
    return uniforms((chunks.of(batch.bits[0]), chunks.of(batch.bits[1])), chunks.bins)


def clocks(batch: ArrivalBatch, chunks: Chunks) -> Float[Array, "block chunk"]:
    """A standard exponential for each bin, fresh at every arrival."""
    return -jnp.log(fresh_uniforms(batch, chunks))


def weighted_free(batch: ArrivalBatch, weight: Score) -> Int[Array, " sequences"]:
    """A free neighbour in proportion to `weight`, or -1 where none has any."""

    def ring(chunks: Chunks) -> Array:
        weights = weight(chunks)
        return jnp.where(weights > 0, clocks(batch, chunks) / weights, jnp.inf)

    chosen, first = batch.cheapest_free(ring)
    return jnp.where(first < jnp.inf, chosen, -1)


def edge_weights(guide: Guide) -> Any:
    """The guide's value on each edge, and a 0 so that the table is readable even with no edge."""
    return guide.values.__array_namespace__().append(guide.values, 0.0)


def guide_weights(briefing: Briefing, guide: str) -> Float[np.ndarray, " weights"]:
    """The guide's value on each edge, or on a drawn instance its share of each class."""
    if isinstance(briefing.instance, DrawnInstance):
        return guide_shares(briefing, guide)
    return edge_weights(listed_guide(briefing, guide))


def evenly_free(arrival: Arrival, weights: Float[Table, " classes"]) -> Int[Array, ""]:
    """`weighted_free` on a drawn instance, where all edges of a class weigh the same."""
    return jnp.where(take(weights, arrival.type) > 0, arrival.random_free(), -1)
