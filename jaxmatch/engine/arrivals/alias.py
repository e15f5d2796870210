"""Walker's alias method: a draw from any of many distributions in constant time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import Offsets, apportion, offsets_of
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.bits import Words

COLUMN = 2**31


class AliasTable(NamedTuple):
    """Column i gives item i if 31 random bits are below `keep[i]`, and else `other[i]`."""

    offsets: Int[Table, "distributions+1"]
    keep: Int[Table, " items"]
    other: Int[Table, " items"]


def alias_table(weights: Float[np.ndarray, " items"], offsets: Offsets | None = None) -> AliasTable:
    """Tabulate one distribution, or one for each segment of `offsets`.

    The table is built in integers, so an item of weight zero is never drawn.
    """
    if offsets is None:
        # With a power of two columns, each is exactly as likely as the next.
        weights = np.pad(weights, (0, (1 << (len(weights) - 1).bit_length()) - len(weights)))
        offsets = np.array([0, len(weights)])
    shares = apportion(weights, offsets, np.diff(offsets).astype(np.int64) * COLUMN)
    light, heavy = np.flatnonzero(shares < COLUMN), np.flatnonzero(shares > COLUMN)
    # Lay the deficits and the surpluses along one line; every segment ends level on both.
    deficits = offsets_of(COLUMN - shares[light])
    surpluses = np.cumsum(shares[heavy] - COLUMN)
    keep, other = np.minimum(shares, COLUMN), np.arange(len(shares))
    other[light] = heavy[np.searchsorted(surpluses, deficits[:-1], side="right")]
    overdrawn = deficits[np.searchsorted(deficits, surpluses)] - surpluses
    keep[heavy] -= overdrawn
    other[heavy[:-1]] = np.where(overdrawn[:-1] > 0, heavy[1:], heavy[:-1])
    return AliasTable(offsets.astype(np.int32), keep.astype(np.uint32), other.astype(np.int32))


def draw(table: AliasTable, bits: Words) -> Int[Array, "..."]:
    """A random item of a table that holds one distribution."""
    column = bits[0] & (table.offsets[1] - 1).astype(jnp.uint32)
    kept, other = (bits[1] >> 1) < take(table.keep, column), take(table.other, column)
    return jnp.where(kept, column.astype(jnp.int32), other)
