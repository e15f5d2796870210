"""Compiling a function, with all its loops, into a single CPU kernel.

On a CPU, XLA makes a separate call for each operation in a loop. That overhead is small for a large
batch, but dominates for one sequence. Inside a single kernel, an iteration costs about what it
would in C.

Such a kernel can contain no sort, and no scatter to more than one index. Nor can it contain the
collectives that sharding adds. So it is used only in our own programs, which run on one device.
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
"""The versions of jaxlib on which single kernels are used by default.

XLA does not document the attribute that requests one, and aborts the process if it is misused.
"""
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
    allowed = asked == "1" or jaxlib.__version__ in CHECKED
    if backend.host_device() is None:
        reason = "JAX was started without a CPU device. Add cpu to JAX_PLATFORMS"
    elif not (allowed and hasattr(_metadata(), "set_xla_metadata")):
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
    """`function(*arguments)`, as one kernel. `function` must not close over a traced array."""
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

    @sequential_vmap  # Under a plain vmap, each iteration would copy the loop's whole state.
    def kernel(arrays: list[Array]) -> Any:
        results = whole(lax.optimization_barrier(arrays))
        return _metadata().set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return kernel([leaf for leaf in leaves if np.size(leaf)])[0]


def entry(table: Shaped[Table, " items"], place: ArrayLike) -> Shaped[Array, ""]:
    """`table[place]`. The index is unsigned, which saves a check: -1 reads the last entry."""
    return lax.dynamic_index_in_dim(table, jnp.uint32(place), 0, False)


def with_entry(table: Shaped[Array, " items"], place: ArrayLike, value: ArrayLike) -> Array:
    """`table` with `value` at `place`. As in `entry`, -1 is the last entry.

    XLA updates in place only if every read of the old table must come before the write, and
    otherwise copies the table. So loops here often read a value at the end of one iteration, and
    carry it to the next.
    """
    return lax.dynamic_update_index_in_dim(
        table, jnp.asarray(value, table.dtype), jnp.uint32(place), 0
    )
