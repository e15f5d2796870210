"""Counter-based random bits, keyed by seed, purpose and sequence number."""

import enum
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int, UInt32

Words = tuple[UInt32[Array, "..."], UInt32[Array, "..."]]
"""64 bits. Two arrays, not one with an axis of 2, so that XLA vectorises over sequences."""


class Purpose(enum.IntEnum):
    """What a stream of random bits is for. No two purposes share any."""

    ARRIVALS = 0
    POLICY = 1
    STATISTICS = 2
    TIES = 3
    PREPARATION = 4
    TRAINING = 5


@functools.lru_cache(maxsize=64)
def root_key(seed: int, purpose: Purpose) -> UInt32[np.ndarray, " 2"]:
    """The key of one stream. It is made on the host, where a 64-bit seed cannot wrap."""
    return np.random.SeedSequence(seed, spawn_key=(int(purpose),)).generate_state(2)


def sequence_keys(root: UInt32[Array, " 2"], numbers: Int[Array, " sequences"]) -> Words:
    """One key for each sequence number."""
    return threefry((root[0], root[1]), numbers, 0)


@jax.jit
def threefry(key: Words, first: ArrayLike, second: ArrayLike) -> Words:
    """Threefry-2x32 of a two-word counter: the same function as JAX's own generator.

    On the CPU `jax.random` runs the rounds as a loop of separate kernels. Written out, they fuse
    with their consumer and are several times faster.
    """
    first, second = (jnp.asarray(word).astype(jnp.uint32) for word in (first, second))
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    low, high = jnp.broadcast_arrays(first + schedule[0], second + schedule[1])
    for block in range(1, 6):
        for rotation in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            # `lax` traces several times faster than the operators do.
            low = lax.add(low, high)
            left = lax.shift_left(high, np.uint32(rotation))
            right = lax.shift_right_logical(high, np.uint32(32 - rotation))
            high = lax.bitwise_xor(lax.bitwise_or(left, right), low)
        low = low + schedule[block % 3]
        high = high + schedule[(block + 1) % 3] + np.uint32(block)
    return low, high


@jax.jit
def scramble(bits: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """A cheap bijective hash: the finaliser of MurmurHash3."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def below(bits: UInt32[Array, "..."], bound: ArrayLike) -> Int[Array, "..."]:
    """An integer below `bound`, each with a probability within 2**-32 of uniform."""
    bound = jnp.asarray(bound).astype(jnp.uint32)
    return lax.rem(*jnp.broadcast_arrays(bits, bound)).astype(jnp.int32)


def below_shared(bits: UInt32[Array, "..."], bound: ArrayLike) -> Int[Array, "..."]:
    """`below` for one `bound`, by Barrett's reduction: a CPU has no vector division."""
    bound = jnp.asarray(bound).astype(jnp.uint32)
    inverse = lax.div(np.uint32(2**32 - 1), bound)
    high, low = bits >> 16, bits & 0xFFFF
    # The high word of bits × inverse, from 16-bit halves. It is at most 3 below the true quotient.
    quotient = (
        high * (inverse >> 16) + (high * (inverse & 0xFFFF) >> 16) + (low * (inverse >> 16) >> 16)
    )
    rest = bits - quotient * bound
    # An unsigned difference that would be negative wraps, so `minimum` subtracts only if it can.
    rest = jnp.minimum(rest, rest - 2 * bound)
    return jnp.minimum(rest, rest - bound).astype(jnp.int32)


def unit_interval(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """A uniform float32, strictly between 0 and 1."""
    return ((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


def as_jax_key(words: Words) -> Array:
    """The same 64 bits, as a key for `jax.random`."""
    return jax.random.wrap_key_data(jnp.stack(words, axis=-1), impl="threefry2x32")


def as_words(key: Array) -> Words:
    """The inverse of `as_jax_key`."""
    data = jax.random.key_data(key)
    return data[..., 0], data[..., 1]
