"""Walker's alias method: a draw from any of many distributions in constant time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.segments import segments_of

COLUMN = 2**31


class AliasTable(NamedTuple):
    """Column i gives item i if 31 random bits are below `keep[i]`, and else `other[i]`."""

    offsets: Int[Table, "distributions+1"]
    keep: Int[Table, " items"]
    other: Int[Table, " items"]


def alias_table(
    weights: Float[Table, " items"], offsets: Int[Table, "distributions+1"] | None = None
) -> AliasTable:
    """Tabulate one distribution, or one for each segment of `offsets`, which may be traced.

    The table is built in integers, so an item of weight zero is never drawn.
    """
    if offsets is None:
        # With a power of two columns, each is exactly as likely as the next.
        weights = np.pad(weights, (0, (1 << (len(weights) - 1).bit_length()) - len(weights)))
        offsets = np.array([0, len(weights)])
    parts = segments_of(offsets, len(weights))
    xp, owners, heights = parts.xp, parts.owners, parts.resolution(COLUMN, per_item=True)
    shares, height = parts.apportion(weights, parts.sizes * heights), heights[owners]
    # A light item has less than a column's height, and a heavy one more. In place of the usual
    # loop, pair deficits with surpluses by their running totals, which end equal in each segment.
    deficits, surpluses = xp.maximum(height - shares, 0), xp.maximum(shares - height, 0)
    lacking, given = parts.running_totals(deficits), parts.running_totals(surpluses)
    # A heavy item fills the whole deficit of the last light item that it reaches. If that
    # overdraws it, its own column is topped up by the next heavy item.
    reached = lacking[parts.locate(deficits, given - 1, owners)]
    overdrawn = xp.where(surpluses > 0, reached - given, 0)
    donor = parts.locate(surpluses, xp.where(surpluses > 0, given, lacking - deficits), owners)
    other = xp.where(deficits + overdrawn > 0, donor, xp.arange(len(weights)))
    keep = (height - deficits - overdrawn).astype(np.uint32)
    keep *= np.uint32(COLUMN) // height.astype(np.uint32)
    return AliasTable(offsets.astype(np.int32), keep, other.astype(np.int32))


def draw(table: AliasTable, bits: Words) -> Int[Array, "..."]:
    """A random item of a table that holds one distribution."""
    column = bits[0] & (table.offsets[1] - 1).astype(jnp.uint32)
    kept, other = (bits[1] >> 1) < take(table.keep, column), take(table.other, column)
    return jnp.where(kept, column.astype(jnp.int32), other)
