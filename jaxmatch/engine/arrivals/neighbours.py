"""The neighbours of a drawn arrival: the first few places of its own shuffle of the bins."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words, below_shared, scramble

ROUNDS = 24  # Each round halves what two places know of each other.


def shuffled_bins(
    seed: Words, places: Int[Table, "..."], bins: Int[Table, ""] | int, inverse: bool = False
) -> Int[Array, "..."]:
    """The bins at `places` of the permutation that `seed` names, with no table.

    This is the swap-or-not shuffle (Hoang, Morris and Rogaway, CRYPTO 2012). Each round is its
    own inverse, so running them backwards gives the places of bins.
    """

    def swap_or_not(round_: Array, place: Array) -> Array:
        round_ = ROUNDS - 1 - round_ if inverse else round_
        offset = round_.astype(jnp.uint32) * np.uint32(0x9E3779B9)
        key = scramble(scramble(seed[0] + offset) ^ seed[1])
        partner = below_shared(key, bins) - place
        partner = jnp.where(partner < 0, partner + bins, partner)
        pair = jnp.maximum(place, partner).astype(jnp.uint32)
        return jnp.where(scramble(pair ^ key) >> 31 == 1, partner, place)

    shape = jnp.broadcast_shapes(seed[0].shape, places.shape)
    start = jnp.broadcast_to(jnp.minimum(places, bins - 1), shape).astype(jnp.int32)
    return lax.fori_loop(np.int32(0), np.int32(ROUNDS), swap_or_not, start, unroll=2)
