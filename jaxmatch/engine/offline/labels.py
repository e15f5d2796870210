"""The distance labels of push-relabel, and its gap heuristic, for the auction and the flow solver.

A bin's label is a lower bound on the number of evictions between it and a bin with room. Labels
never fall, and a full bin's label is at most 1 more than that of any bin to which one of its
arrivals could move. So if some label is held by no bin, the bins above that gap can never reach
room.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

UNREACHABLE = 2**30


def above(lowest: Int[Array, "..."]) -> Int[Array, "..."]:
    """The label of a full bin, if `lowest` is the least label next to the types that it holds."""
    return jnp.minimum(lowest, UNREACHABLE - 1) + 1


def close_gaps(
    labels: Int[Array, "bins sequences"], round_: Int[Array, ""]
) -> Int[Array, "bins sequences"]:
    """Mark the bins above a gap in the labels as unreachable.

    Each round checks a window of 32 labels, as the bits of one word. The window advances with the
    round and wraps at the highest reachable label, so a gap at any height is found in time.
    """
    highest = jnp.where(labels < UNREACHABLE, labels, 0).max(axis=0)
    base = 32 * (round_ % (highest // 32 + 1))
    level = (labels - base).astype(jnp.uint32)
    bits = jnp.where(level < 32, np.uint32(1) << level, 0)
    present = lax.reduce(bits, np.uint32(0), lax.bitwise_or, (0,))
    filled = lax.population_count(present & ~(present + 1)).astype(jnp.int32)
    return jnp.where((filled < 32) & (labels > base + filled), UNREACHABLE, labels)
