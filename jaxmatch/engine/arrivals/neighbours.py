"""Random permutations computed on demand. A drawn arrival's neighbours are the start of its own."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words, below_shared, scramble

ROUNDS = 24  # Each round about halves the dependence between the images of two places.


def shuffled_bins(
    seed: Words, places: Int[Table, "..."], bins: Int[Table, ""] | int, inverse: bool = False
) -> Int[Array, "..."]:
    """The entries at `places` of the permutation of `bins` numbers that `seed` determines.

    This is the swap-or-not shuffle (Hoang, Morris and Rogaway, CRYPTO 2012), which needs no table.
    Each round is its own inverse, so `inverse` runs the rounds backwards to invert the permutation.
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
