"""Replacing the lightest weight that a bin holds, in a sorted row or in a binary heap.

Both keep the lightest weight in place 0, and a sorted row is also a heap. A change to a sorted row
costs by the capacity, and a change to a heap by its logarithm.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.arrays import IN_RANGE


def replaced(held: Amount, bin_: Int[Array, ""], weight: Amount, heap: bool) -> Amount:
    """`held` with `weight` in the place of the lightest in `bin_`, if that is lighter."""
    if not heap:
        row = _inserted(held.at(bin_), weight)
        return jax.tree.map(lambda a, new: jnp.asarray(a).at[bin_].set(new, **IN_RANGE), held, row)
    places, path = _lightest_path(held, bin_)

    def written(table: Array, new: Array) -> Array:
        return jnp.asarray(table).at[bin_, places].set(new, mode="drop")

    return jax.tree.map(written, held, _inserted(path, weight))


def _inserted(row: Amount, weight: Amount) -> Amount:
    """The sorted `row` with `weight` in the place of its lightest, if that is lighter."""
    heavier = jax.tree.map(lambda a, last: jnp.append(a[1:], last), row, Amount.of(ENDLESS))
    return row.at_least(weight).at_most(heavier)


def _lightest_path(held: Amount, bin_: Int[Array, ""]) -> tuple[Int[Array, " depth"], Amount]:
    """The places from the root through each lighter child, and their weights, which are sorted.

    A new weight sinks along this path, whatever it weighs. Places past the row weigh `ENDLESS`.
    """
    size = held.low.shape[-1]

    def read(place: Array) -> Amount:
        last = jnp.minimum(place, size - 1)
        weight = jax.tree.map(lambda a: jnp.asarray(a).at[bin_, last].get(**IN_RANGE), held)
        return weight.where(place < size, Amount.of(ENDLESS))

    def descend(place: Array, _: None) -> tuple[Array, tuple[Array, Amount]]:
        left = 2 * place + 1
        return left + read(left + 1).below(read(left)), (place, read(place))

    return lax.scan(descend, jnp.int32(0), length=size.bit_length())[1]
