"""Float32 sums and products whose every bit is the same in any batch and under any padding."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine import fan_in
from jaxmatch.engine.arrays import Table, materialised, take
from jaxmatch.engine.sizes import SizeClass


class Groups(NamedTuple):
    """A reduction tree of `fan_in.py` over each node's edges, for floats. Unused cells hold -1."""

    levels: tuple[Int[Table, "_ _"], ...]

    @classmethod
    def of(
        cls, ends: Int[np.ndarray, " edges"], nodes: int, degree: int, sizes: SizeClass
    ) -> Groups:
        """Group edges by their `ends`, which are `nodes` of at most that `degree`."""
        offsets = offsets_of(np.bincount(ends, minlength=nodes))
        shapes = fan_in.shapes_for(sizes, offsets, nodes, sizes.edges, degree)
        # Nodes without an edge come last, so they need no row.
        edges = np.argsort(ends, kind="stable")
        return cls(tuple(fan_in.tree_levels(offsets, edges, shapes, hole=-1)))

    def totals(self, values: Float[Array, "edges sequences"]) -> Float[Array, "nodes sequences"]:
        """The sum over each node's edges."""
        for table in self.levels:
            values = total(_cells(values, table))
        return materialised(values)

    def largest(self, values: Float[Array, "edges sequences"]) -> Float[Array, "nodes sequences"]:
        """The largest value on each node's edges, or 0 if that is more."""
        for table in self.levels:
            values = _cells(values, table).max(axis=0, initial=0)
        return values


def total(values: Float[Array, "items ..."]) -> Float[Array, "..."]:
    """The sum over the first axis, by pairs of neighbours, so that zeros at the end change nothing.

    XLA's own sums choose their order by the shape, and their error may grow with the length.
    """
    while len(values) > 1:
        if len(values) % 2:
            values = jnp.concatenate([values, jnp.zeros_like(values[:1])])
        values = lax.slice_in_dim(values, 0, None, 2) + lax.slice_in_dim(values, 1, None, 2)
    return values[0]


def times(one: ArrayLike, other: ArrayLike) -> Float[Array, "..."]:
    """The product without its last bit.

    A compiler may fuse a plain product with the next sum, which rounds once instead of twice, and
    whether it does depends on the shapes.
    """
    bits = lax.bitcast_convert_type(jnp.multiply(one, other), jnp.int32)
    return lax.bitcast_convert_type(bits & -2, jnp.float32)


def ratio(top: ArrayLike, bottom: Float[Table, "..."]) -> Float[Array, "..."]:
    """`top / bottom`, or 0 where `bottom` is not positive."""
    return jnp.where(bottom > 0, jnp.divide(top, bottom), 0)


def _cells(values: Array, table: Table) -> Float[Array, "width rows sequences"]:
    cells = take(materialised(values), jnp.maximum(table.T, 0))
    return jnp.where(table.T[..., None] >= 0, cells, 0)
