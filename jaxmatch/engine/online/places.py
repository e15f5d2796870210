"""A number for each place of a bin, and replacing the least of them, in a sorted row or a heap.

The numbers are weights under free disposal, and times when places come back. Both forms keep the
least in place 0, and a sorted row is also a binary heap. A change to a sorted row costs by the
capacity, and a change to a heap by its logarithm.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import IN_RANGE, materialised

MAX_PLACES = 2**22

Numbers = Any
"""An `Amount`, or a named tuple with the same methods to look up, compare and choose."""


def real_places(
    capacities: Int[np.ndarray, " bins"], user: str, things: str
) -> Bool[np.ndarray, "bins places"]:
    """Which places of each bin's row are within its capacity."""
    most = max(int(capacities.max()), 1)
    if len(capacities) * most > MAX_PLACES:
        raise InputError(
            f"{user} keeps {most:,} {things} for each of {len(capacities):,} bins, and the "
            f"limit is {MAX_PLACES:,} in all. Lower the largest capacity: none needs to exceed "
            "the horizon."
        )
    return np.arange(most) < capacities[:, None]


def replaced(rows: Numbers, bin_: Int[Array, ""], new: Numbers, heap: bool) -> Numbers:
    """`rows` with `new` in the place of the least number in `bin_`, if that is less."""
    if not heap:
        row = _inserted(rows.at(bin_), new)
        return jax.tree.map(lambda a, b: jnp.asarray(a).at[bin_].set(b, **IN_RANGE), rows, row)
    places, path = _least_path(rows, bin_)

    def written(table: Array, numbers: Array) -> Array:
        return jnp.asarray(table).at[bin_, places].set(numbers, mode="drop")

    return jax.tree.map(written, rows, _inserted(path, new))


def _inserted(row: Numbers, new: Numbers) -> Numbers:
    """The sorted `row` with `new` in the place of its least, if that is less."""
    following = jax.tree.map(lambda a, last: jnp.append(a[1:], last), row, row.largest())
    # Fused with the comparisons, the shift takes a CPU twice as long on a row of 64.
    return row.at_least(new).at_most(jax.tree.map(materialised, following))


def _least_path(rows: Numbers, bin_: Int[Array, ""]) -> tuple[Int[Array, " depth"], Numbers]:
    """The places from the root through each lesser child, and their numbers, which are sorted.

    A new number sinks along this path, whatever it is. Places past the row hold the largest.
    """
    size = rows.low.shape[-1]

    def read(place: Array) -> Numbers:
        last = jnp.minimum(place, size - 1)
        number = jax.tree.map(lambda a: jnp.asarray(a).at[bin_, last].get(**IN_RANGE), rows)
        return number.where(place < size, rows.largest())

    def descend(place: Array, _: None) -> tuple[Array, tuple[Array, Numbers]]:
        left = 2 * place + 1
        return left + read(left + 1).below(read(left)), (place, read(place))

    return lax.scan(descend, jnp.int32(0), length=size.bit_length())[1]
