"""A policy's state as named arrays, which a release with other size classes can take up again.

A built-in policy pads each axis at its end, and padding changes no result. So the true part of an
array lies in the corner that its old and its new shape share, and that corner is laid over a new
first state. What is still as it began is not stored, since the seed gives it again.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmatch.common.errors import InputError

Entry = dict[str, Any]
"""An array's `dtype`, whether JAX types it `weak`ly, and its `values`."""


def remembered(state: Any, first: Any, is_padded: bool) -> dict[str, Entry]:
    """The arrays of `state`, which began as `first`, by their paths."""
    now, then = _by_path(state), _by_path(first)
    if _shapes(now) != _shapes(then):
        raise InputError(
            "The policy's step changed the layout of its state, which could then not be resumed. "
            "Return a state of the structure and shapes that its start gives."
        )
    entries = {}
    for path, leaf in now.items():
        values = _values(leaf)
        if not (is_padded and values.tobytes() == _values(then[path]).tobytes()):
            weak = not _is_key(leaf) and leaf.weak_type
            entries[path] = {"dtype": values.dtype.name, "weak": weak, "values": values}
    return entries


def recalled(entries: dict[str, Entry], first: Any, is_padded: bool) -> Any:
    """The state that `entries` were taken from, in the shapes of `first`."""
    leaves = _by_path(first)
    if odd := set(entries) - set(leaves) if is_padded else set(entries) ^ set(leaves):
        raise _misfit(min(odd))
    for path, entry in entries.items():
        leaf, values = leaves[path], entry["values"].view(jnp.dtype(entry["dtype"]))
        whole = _values(leaf).astype(values.dtype)
        if values.ndim != whole.ndim or not (is_padded or values.shape == whole.shape):
            raise _misfit(path)
        if jax.dtypes.canonicalize_dtype(values.dtype) != values.dtype:
            raise InputError("The state was saved in 64 bits; turn jax_enable_x64 on again.")
        corner = tuple(map(slice, map(min, values.shape, whole.shape)))
        whole[corner] = values[corner]
        if _is_key(leaf):
            leaves[path] = jax.random.wrap_key_data(
                jnp.asarray(whole), impl=jax.random.key_impl(leaf)
            )
        elif entry["weak"]:  # A state that began as a Python number still promotes like one.
            leaves[path] = jnp.full(whole.shape, whole.dtype.type().item()).at[...].set(whole)
        else:
            leaves[path] = jax.device_put(whole)
    return jax.tree.unflatten(jax.tree.structure(first), leaves.values())


def _by_path(state: Any) -> dict[str, Array]:
    pairs = jax.tree.leaves_with_path(state)
    return {"/".join(map(_name, path)): leaf for path, leaf in pairs}


def _name(key: Any) -> str:
    # JAX's own rendering of a path may change.
    names = (getattr(key, field) for field in ("name", "idx", "key") if hasattr(key, field))
    return str(next(names, key)).replace("/", "//")


def _shapes(leaves: dict[str, Array]) -> dict[str, tuple[int, ...]]:
    return {path: leaf.shape for path, leaf in leaves.items()}


def _is_key(leaf: Array) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key))


def _values(leaf: Array) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)


def _misfit(path: str) -> InputError:
    return InputError(
        f"The saved state does not fit that of the policy, at 'state/{path}'. Resume with the code "
        "that saved it, or begin from the bins' loads with plan.start."
    )
