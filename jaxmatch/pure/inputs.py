"""A caller's keys and type ids, made safe for an engine that trusts its indices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError, is_traced
from jaxmatch.engine.arrivals.bits import Purpose, Words, threefry
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.problem import Problem
from jaxmatch.instances.checks import real_array

# Our streams are hashed from the caller's key and this word. No counter of `jax.random.split` or
# `fold_in` starts with it, so they are independent of whatever else the caller draws from the key.
TAG = np.uint32(0x6A6D6174)


def single(problem: Any) -> None:
    """Refuse anything but one problem."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Got a {type(problem).__name__} in the place of a problem; call pure.problem first."
        )
    if jnp.ndim(problem.sampler.horizon):
        raise InputError("These functions take one problem. Map them over a stack with jax.vmap.")


def listed(problem: Any, user: str) -> None:
    """Refuse anything but one problem whose types are listed, on behalf of `user`."""
    single(problem)
    if not problem.graph.listed:
        raise InputError(
            f"{user} needs a list of types, and this problem is of a drawn instance. "
            "For a small size, use pure.problem(instance.listed())."
        )


def per_item(
    values: Any, count: Any, length: int, name: str, item: str, padding: bool = False
) -> tuple[Float[Array, " length"], Bool[Array, ""]]:
    """`values` for `count` types or edges, padded to `length`, and whether they are valid.

    They must be finite and not negative, and any past `count` must be 0. If `count` is not traced,
    a wrong length is refused; with `padding`, `length` is right too.
    """
    values = jnp.asarray(values if is_traced(values) else real_array(values, name))
    if values.ndim != 1 or jnp.iscomplexobj(values):
        raise InputError(
            f"The {name} are {values.dtype} of shape {values.shape}. Give one real number for each "
            f"{item}, and map with jax.vmap."
        )
    if not is_traced(count) and len(values) not in (int(count), length if padding else None):
        raise InputError(f"Got {len(values):,} {name}; give {int(count):,}, one for each {item}.")
    values = jax.lax.stop_gradient(values.astype(jnp.float32))
    in_range = jnp.where(jnp.arange(len(values)) < count, values < jnp.inf, values == 0)
    valid = (in_range & (values >= 0)).all() & (len(values) >= count)
    return jnp.pad(values[:length], (0, max(length - len(values), 0))), valid


def state_of(problem: Problem, state: Any) -> None:
    """Refuse anything but a state in the shapes of `problem`."""
    single(problem)
    shapes = (jax.tree.map(jnp.shape, one) for one in (state, problem.graph.empty))
    if not isinstance(state, Occupancy) or next(shapes) != next(shapes):
        raise InputError(
            "That is not a state of this problem. Pass what pure.reset gave for it, or the first "
            "of the two results of pure.step."
        )


def words_of(key: Array, purpose: Purpose) -> Words:
    """A stream for `purpose`, so that one key can both sample a sequence and play it."""
    if not hasattr(key, "dtype"):
        raise InputError(f"The key is {key!r}. Give one from jax.random.key(seed).")
    if jnp.shape(key) != ((2,) if key.dtype == np.uint32 else ()):
        raise InputError(f"The key has shape {key.shape}. Give one key, and map with jax.vmap.")
    data = jax.random.key_data(key)
    if data.shape != (2,):
        data = jax.random.bits(key, (2,), jnp.uint32)
    return threefry((data[0], data[1]), TAG, int(purpose))


def ids(values: Any, what: str) -> Int[Array, "..."]:
    """`values` as int32, with no large number wrapped into a small one."""
    if not isinstance(values, Array):
        values = np.asarray(values) if np.size(values) else np.zeros(np.shape(values), np.int32)
    if not jnp.issubdtype(values.dtype, jnp.integer):
        raise InputError(f"The {what} are of type {values.dtype}; give integer ids.")
    if values.dtype.itemsize > 4:
        values = values.clip(-2 if values.dtype.kind == "i" else 0, 2**31 - 1)
    return values.astype(np.int32)


def as_arrivals(arrivals: Any, axes: int) -> Arrivals:
    """A sequence, or with no `axes` one step of it, from itself or from bare type ids."""
    arrivals = arrivals if isinstance(arrivals, Arrivals) else Arrivals(arrivals)
    types = ids(arrivals.types, "types")
    if types.ndim != axes:
        wanted = "one sequence" if axes else "one type"
        raise InputError(
            f"The types have shape {types.shape}. Give {wanted}, and map with jax.vmap."
        )
    return arrivals._replace(types=types)


def known(problem: Problem, arrivals: Arrivals) -> Arrivals:
    """`arrivals`, with nobody in the place of any id that is not a type."""
    present = (arrivals.types >= 0) & (arrivals.types < problem.graph.counts.types)
    drawn = arrivals.drawn
    if drawn is not None:
        drawn = drawn._replace(degree=drawn.degree * present)
    return Arrivals(jnp.where(present, arrivals.types, -1), arrivals.times, drawn)


def within_horizon(problem: Problem, arrivals: Arrivals, first: Any = 0) -> Any:
    """Whether the bins' clock covers `arrivals`, which begin at the step `first`.

    Places come back only up to the horizon. A later arrival is refused, unless it is traced.
    """
    if not problem.graph.rule.is_timed:
        return True
    types = jnp.atleast_1d(arrivals.types)
    if arrivals.times is None:
        is_late = first + jnp.arange(len(types)) >= problem.horizon
    else:
        is_late = arrivals.times > 1
    fits = ~(is_late & (types >= 0)).any()
    if not is_traced(fits) and not fits:
        raise InputError(
            "An arrival comes after the horizon, where durations and shifts are not defined. "
            "Lengthen the instance with with_horizon."
        )
    return fits


def shardable(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, fit for a caller's `shard_map`.

    There JAX wants every loop's first carry marked as varying by device. Nothing here talks to
    another device, so it is enough to mark the results. Only a private setting of JAX pauses that
    check. If a version lacks it, JAX's own error asks the caller for `check_vma=False`.
    """

    def call(*arguments: Any) -> Any:
        types = map(jax.typeof, jax.tree.leaves(arguments))
        axes = {axis for leaf in types for axis in leaf.manual_axis_type.varying}
        unchecked = getattr(getattr(getattr(jax, "_src", None), "config", None), "_check_vma", None)
        if not axes or unchecked is None:
            return function(*arguments)
        with unchecked(False):
            results = function(*arguments)

        def marked(result: Array) -> Array:
            missing = axes - jax.typeof(result).manual_axis_type.varying
            return jax.lax.pcast(result, tuple(sorted(missing)), to="varying")

        return jax.tree.map(marked, results)

    return call
