"""The pieces of neighbour lists that a scan visits at one time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, Real, Shaped

from jaxmatch.engine.arrays import IN_RANGE, Table, take

PerRow = Shaped[Array, " block"]
PerSequence = Shaped[Array, " sequences"]


class Chunks(NamedTuple):
    """Each row holds some neighbours of one sequence's arrival, followed by padding.

    A function given to `Arrival.scan` may rely on `bins`, `edges`, `real`, `of`, `own`, `updated`,
    `least` and `total`.

    Attributes:
        sequences: The sequence that each row belongs to.
        bins: The neighbours.
        edges: The edge that leads to each.
        real: Whether each entry is a neighbour.
        aligned: Whether row i belongs to sequence i. Otherwise a sequence's rows are adjacent.
    """

    sequences: Int[Array, "block 1"]
    bins: Int[Array, "block chunk"]
    edges: Int[Array, "block chunk"]
    real: Bool[Array, "block chunk"]
    aligned: bool

    def of(self, values: PerSequence) -> Shaped[Array, "block 1"]:
        """The value of each row's own sequence."""
        return values[:, None] if self.aligned or len(values) == 1 else take(values, self.sequences)

    def own(
        self, table: Shaped[Table, "sequences ..."], items: Int[Array, "block chunk"]
    ) -> Shaped[Array, "block chunk"]:
        """`table[s].ravel()[items]`, where s is each row's sequence.

        If the first axis of `table` has length 1, all sequences share it.
        """
        rows = self.sequences * math.prod(table.shape[1:]) if len(table) > 1 else 0
        return take(table.ravel(), (rows + items).astype(jnp.uint32))

    def updated(
        self,
        table: Shaped[Array, "sequences items"],
        items: Int[Array, "block chunk"],
        values: Shaped[Array, "block chunk"],
        largest: bool = False,
    ) -> Shaped[Array, "sequences items"]:
        """`table` after `table[s, items] += values`, where s is each row's sequence.

        With `largest`, each entry becomes the maximum of the two, and not their sum.
        """
        if items.size > 1 or len(table) > 1:
            cells = table.at[self.sequences, items]
            return (cells.max if largest else cells.add)(values, **IN_RANGE)
        # A single loop on a CPU can hold no scatter.
        corner = np.uint32(0), items.reshape(()).astype(jnp.uint32)
        old = lax.dynamic_slice(table, corner, (1, 1))
        new = jnp.where(old < values, values, old) if largest else old + values
        return lax.dynamic_update_slice(table, new, corner)

    def least(self, so_far: PerSequence, values: PerRow) -> PerSequence:
        """For each sequence, the minimum of `so_far` and the `values` of its rows."""
        if self.aligned:
            return jnp.minimum(so_far, values)
        return so_far.at[self.sequences[:, 0]].min(values, **IN_RANGE)

    def total(self, so_far: PerSequence, values: PerRow) -> PerSequence:
        """For each sequence, the sum of `so_far` and the `values` of its rows."""
        if self.aligned:
            return so_far + values
        return so_far.at[self.sequences[:, 0]].add(values, **IN_RANGE)

    def before(self, values: Int[Array, " block"]) -> Int[Array, " block"]:
        """The sum over the earlier rows of the same sequence."""
        if self.aligned:
            return jnp.zeros_like(values)
        sums, owners = jnp.cumsum(values, dtype=jnp.int32) - values, self.sequences[:, 0]
        rows = jnp.arange(len(values), dtype=jnp.int32)
        return sums - take(sums, lax.cummax(jnp.where(owners != jnp.roll(owners, 1), rows, 0)))


class OneSequence(NamedTuple):
    """Some bins of a single sequence, which are read as `Chunks` are."""

    bins: Int[Array, "..."]
    edges: Any
    real: Bool[Array, "..."]

    def of(self, value: Shaped[Array, ""]) -> Shaped[Array, ""]:
        return value

    def own(self, table: Table, items: Int[Array, "..."]) -> Array:
        return take(table.ravel(), items)


AtBins = Chunks | OneSequence
Score = Callable[[Chunks], Real[Array, "block chunk"]]
Test = Callable[[Chunks], Bool[Array, "block chunk"]]
