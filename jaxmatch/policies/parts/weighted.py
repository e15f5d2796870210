"""Drawing a free neighbour in proportion to a weight.

Every neighbour runs an exponential clock at the speed of its weight, and the first to ring wins.
That takes one pass and no sum, so rounding cannot depend on how sequences are batched.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.arrivals.bits import scramble, unit_interval
from jaxmatch.guides import guide_shares, guide_values
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.online.arrival import Arrival, Cost
from jaxmatch.online.briefing import Briefing
from jaxmatch.tables import Table, take


def clocks(arrival: Arrival, bins: Int[Array, " chunk"]) -> Float[Array, " chunk"]:
    """A standard exponential for each of `bins`, fresh at every arrival."""
    first, second = arrival._bits
    bits = scramble(scramble(first + bins.astype(jnp.uint32) * np.uint32(0x9E3779B9)) ^ second)
    return -jnp.log(unit_interval(bits))


def weighted_free(arrival: Arrival, weight: Cost) -> Int[Array, ""]:
    """A free neighbour in proportion to `weight(bins, edges)`, or -1 if none has any."""

    def visit(
        carry: tuple[Array, Array], bins: Array, edges: Array, free: Array
    ) -> tuple[Array, Array]:
        speeds = jnp.where(free, weight(bins, edges), 0) / clocks(arrival, bins)
        fastest = speeds.max()
        winner = jnp.where(speeds == fastest, bins, -1).max()
        return jnp.maximum(fastest, carry[0]), jnp.where(fastest > carry[0], winner, carry[1])

    return arrival._fold(visit, (jnp.float32(0), jnp.int32(-1)))[1]


def guide_weights(briefing: Briefing, guide: str) -> Float[np.ndarray, " weights"]:
    """The guide's value on each edge, or on a drawn instance its share of each class."""
    if isinstance(briefing.instance, DrawnInstance):
        return guide_shares(briefing, guide)
    return np.append(guide_values(briefing, guide), 0.0)  # Readable even with no edge.


def evenly_free(arrival: Arrival, weights: Float[Table, " classes"]) -> Int[Array, ""]:
    """`weighted_free` on a drawn instance, where all edges of a class weigh the same."""
    return jnp.where(take(weights, arrival.type) > 0, arrival.random_free(), -1)
