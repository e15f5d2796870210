"""Floats as integers in the same order, so that a CPU can take a minimum with no branch."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int

LAST = np.float32(np.inf).view(np.int32)
SIGN = np.int32(-(2**31))


def ordinal(values: Float32[Array, "..."]) -> Int[Array, "..."]:
    """Both zeros give 0, and NaN counts as infinite."""
    bits = lax.bitcast_convert_type(values, jnp.int32)
    size = bits & ~SIGN
    return jnp.where(size > LAST, LAST, jnp.where(bits < 0, -size, size))


def from_ordinal(ordinals: Int[Array, "..."]) -> Float32[Array, "..."]:
    """The inverse of `ordinal`."""
    return lax.bitcast_convert_type(jnp.abs(ordinals) | ordinals & SIGN, jnp.float32)
