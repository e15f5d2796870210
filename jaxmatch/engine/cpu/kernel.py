"""Compiling a function, with all its loops, into a single kernel of a CPU.

XLA's CPU runtime calls each operation of a loop as a kernel of its own, which only a whole batch
repays. In a single kernel a turn of a loop costs about what it would in C. Such a kernel can hold
no sort, and no scatter to more than one place. Nor can it hold the collectives that sharding adds,
so it is used only in our own programs, each of which runs on one device.
"""

import functools
import importlib
import logging
import os
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike
from jaxtyping import Shaped

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table
from jaxmatch.runtime import backend

CHECKED = ("0.10.1", "0.12.1")
"""XLA does not document the request, and aborts if it is misused. No other jaxlib gets it."""
SWITCH = "JAXMATCH_SINGLE_LOOPS"

_checking = threading.Lock()  # Two threads that both missed the cache would both warn.


def has_single_kernels() -> bool:
    """Whether `in_one_kernel` may be used on this host's CPU. If not, the user is told why."""
    with _checking:
        return _check()


@functools.cache
def _check() -> bool:
    asked = os.environ.get(SWITCH, "")
    if asked not in ("", "0", "1"):
        raise InputError(f"{SWITCH} is {asked!r}; set it to 0 or 1, or leave it unset.")
    if asked == "0":
        return False
    if backend.host_device() is None:
        reason = "JAX was started without a CPU device. Add cpu to JAX_PLATFORMS"
    elif not hasattr(_metadata(), "set_xla_metadata") or not (
        asked or jaxlib.__version__ in CHECKED
    ):
        reason = (
            f"they have not been checked on jaxlib {jaxlib.__version__}. Install jax=={CHECKED[-1]}"
            f" (on Python 3.11, {CHECKED[0]}), or set {SWITCH}=1 to try them anyway"
        )
    else:
        return True
    logging.getLogger("jaxmatch").warning(
        "jaxmatch: the fast single loops are off, because %s. The batched solvers run instead: "
        "they are exact but slower, and break the ties of f in another random way.",
        reason,
    )
    return False


def _metadata() -> Any:
    """An experimental module of JAX, which a later version may lack."""
    try:
        return importlib.import_module("jax.experimental.xla_metadata")
    except ImportError:
        return None


def in_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`. It must close over no traced array."""
    leaves, tree = jax.tree.flatten(arguments)
    blanks = [None if np.size(leaf) else np.empty(leaf.shape, leaf.dtype) for leaf in leaves]

    # XLA aborts on an argument that such a kernel never reads. So an empty one is not passed, the
    # first entry of every other is tested, and a barrier keeps constants from being moved inside.
    @jax.jit
    def whole(arrays: list[Array]) -> Any:
        given = iter(arrays)
        filled = [next(given) if one is None else one for one in blanks]
        results = function(*jax.tree.unflatten(tree, filled))
        firsts = [lax.slice(one, (0,) * one.ndim, (1,) * one.ndim) for one in arrays]
        return results, [lax.ne(first, np.zeros((), first.dtype)) for first in firsts]

    @sequential_vmap  # Batched, each turn of a loop would copy all that the loop carries.
    def kernel(arrays: list[Array]) -> Any:
        results = whole(lax.optimization_barrier(arrays))
        return _metadata().set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return kernel([leaf for leaf in leaves if np.size(leaf)])[0]


def entry(table: Shaped[Table, " items"], place: ArrayLike) -> Shaped[Array, ""]:
    """`table[place]`. An unsigned place needs only its upper bound checked."""
    return lax.dynamic_index_in_dim(table, jnp.uint32(place), 0, False)


def with_entry(table: Shaped[Array, " items"], place: ArrayLike, value: ArrayLike) -> Array:
    """`table` with `value` at `place`.

    XLA copies the table unless every read of the old one must come first. So in each turn of a
    loop, write what the turn before has read.
    """
    return lax.dynamic_update_index_in_dim(
        table, jnp.asarray(value, table.dtype), jnp.uint32(place), 0
    )
