"""Custom batching rules: functions of one sequence that see the whole batch under `vmap`.

Under a plain `vmap`, a loop whose length differs between sequences copies its whole state in every
iteration, and every sequence pays for the longest. A function that sees the batch can avoid both.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Int

from jaxmatch.runtime.backend import per_platform


class Unspread(NamedTuple):
    """Marks an argument that is not broadcast: if all sequences share it, its batch axis is 1."""

    value: Any


def alone(function: Callable[..., Any], axis: int, shared: Any, *own: Any) -> Any:
    """`function(shared, *batches)` on a batch of one sequence."""
    results = function(shared, *jax.tree.map(lambda leaf: jnp.expand_dims(leaf, axis), own))
    return jax.tree.map(lambda leaf: jnp.squeeze(leaf, axis), results)


def over_sequences(function: Callable[..., Any], axis: int = 0) -> Callable[..., Any]:
    """Turn `function(shared, *batches)` into a function of one sequence.

    Its arguments after `shared`, and its results, have sequences on `axis`, which is 0 or -1.
    Under a `vmap` that leaves `shared` alone, it is called once, on the whole batch.
    """
    return per_platform(lambda: _with_batching_rule(function, axis))


def _with_batching_rule(original: Callable[..., Any], axis: int) -> Callable[..., Any]:
    # Batching a loop visits its body several times, and `jit` traces it only once.
    function = jax.jit(functools.wraps(original)(lambda *arguments: original(*arguments)))

    def single(shared: Any, *own: Any) -> Any:
        return alone(function, axis, shared, *own)

    def together(size: int, batched: list[Any], shared: Any, *own: Any) -> tuple[Any, Any]:
        def spread(length: int, leaf: Any, mapped: Any) -> Any:
            if isinstance(leaf, Unspread):
                return jax.tree.map(lambda *pair: spread(1, *pair), leaf, mapped)
            return jnp.moveaxis(leaf if mapped else lax.broadcast(leaf, (length,)), 0, axis)

        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
            results = jax.vmap(single, axes)(shared, *own)
        else:
            batches = jax.tree.map(
                lambda *pair: spread(size, *pair),
                own,
                tuple(batched[1:]),
                is_leaf=lambda node: isinstance(node, Unspread),
            )
            results = jax.tree.map(lambda a: jnp.moveaxis(a, axis, 0), function(shared, *batches))
        return results, jax.tree.map(lambda _: True, results)

    adapted = custom_vmap(single)
    adapted.def_vmap(together)
    return adapted


@custom_vmap
def largest_in_batch(count: Int[Array, ""]) -> Int[Array, ""]:
    """`count`, or under `vmap` the largest of the batch: a loop's length that all can share."""
    return count


@largest_in_batch.def_vmap
def _largest(size: int, batched: list[bool], counts: Array) -> tuple[Array, bool]:
    return largest_in_batch(counts.max(initial=0)), False
