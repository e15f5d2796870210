"""Distance labels, which steer the auction and the flow solver.

A bin's label is a lower bound on the number of evictions between it and a bin with room. Labels
never fall, and each is at most one above the labels its holders could move to. So if no bin has
some label, no bin above it can ever reach room: those bins are unreachable.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

UNREACHABLE = 2**30


def above(lowest: Int[Array, "..."]) -> Int[Array, "..."]:
    """The label of a full bin whose holders see `lowest` as their best label."""
    return jnp.minimum(lowest, UNREACHABLE - 1) + 1


def close_gaps(
    labels: Int[Array, "bins sequences"], round_: Int[Array, ""]
) -> Int[Array, "bins sequences"]:
    """Mark the bins above an empty level as unreachable.

    One word holds 32 levels. The window of 32 moves on with each round and wraps at the highest
    reachable label, so a gap is found at any depth.
    """
    highest = jnp.where(labels < UNREACHABLE, labels, 0).max(axis=0)
    base = 32 * (round_ % (highest // 32 + 1))
    level = (labels - base).astype(jnp.uint32)
    bits = jnp.where(level < 32, np.uint32(1) << level, 0)
    present = lax.reduce(bits, np.uint32(0), lax.bitwise_or, (0,))
    filled = lax.population_count(present & ~(present + 1)).astype(jnp.int32)
    return jnp.where((filled < 32) & (labels > base + filled), UNREACHABLE, labels)
