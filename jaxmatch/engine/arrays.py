"""Moving host tables to a device, and reading them there."""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmatch.common.errors import InputError
from jaxmatch.runtime import backend

Table = Array | np.ndarray
"""An array that is prepared on the host and read inside compiled code."""

Tree = TypeVar("Tree")

IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def static() -> Any:
    """Mark a field of a registered dataclass as part of the program, not of its data."""
    return dataclasses.field(metadata={"static": True})


def narrowed(tables: Tree) -> Tree:
    """`tables` in at most 32 bits, so that JAX's 64-bit switch changes no result."""
    return jax.tree.map(_narrowed, tables)


@jax.jit
def take(table: Table, index: ArrayLike) -> Array:
    """`table[index]` for an index known to be in range, which saves the checks."""
    table, index = jnp.asarray(table), jnp.asarray(index)
    rest = tuple(range(index.ndim, index.ndim + table.ndim - 1))
    axes, shape = lax.GatherDimensionNumbers(rest, (0,), (0,)), (1, *table.shape[1:])
    return lax.gather(table, lax.expand_dims(index, (-1,)), axes, shape, mode="promise_in_bounds")


def materialised(values: Array) -> Array:
    """`values`, computed once and written to memory before anything reads them.

    XLA's CPU back end fuses a producer into the gather that reads it, and so recomputes it for
    every read. An accelerator's compiler weighs that cost itself, and each write would be one more
    kernel. So there only floats are written, since fusing can change how they are rounded.
    """
    return (_scattered if backend.current().is_cpu else _by_platform)(values)


@jax.jit
def _scattered(values: Array) -> Array:
    """A scatter that changes nothing. XLA's CPU back end never fuses across one.

    It would drop an `optimization_barrier` before fusing.
    """
    return values if values.size == 1 else values.at[np.zeros(2, np.int32)].add(0)


@jax.jit
def _by_platform(values: Array) -> Array:
    """A program traced for an accelerator may still run on a CPU, and must round as usual there."""
    is_float = jnp.issubdtype(values.dtype, jnp.floating)
    elsewhere = lax.optimization_barrier if is_float else lambda same: same
    return lax.platform_dependent(values, cpu=_scattered, default=elsewhere)


def bit_length(number: ArrayLike) -> Array:
    """`int.bit_length` of a traced int32."""
    return 32 - lax.clz(jnp.int32(number))


def _narrowed(leaf: Any) -> Any:
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"A policy's tables hold a {type(leaf).__name__}; "
            "return numbers and arrays, or tuples and dicts of them."
        )
    if array.dtype.itemsize <= 4:
        return array
    narrow = array.astype(f"{array.dtype.kind}4")
    if array.dtype.kind != "f" and (narrow != array).any():
        raise InputError("A policy's tables hold integers past 32 bits; rescale them.")
    return narrow
