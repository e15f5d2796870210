"""From the type that owns each bin to the bin of each arrival."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import materialised

ROWS_AT_ONCE = 16


def handed_out(
    owners: Int[Array, "bins sequences"], types: Int[Array, "steps sequences"], type_count: int
) -> Int[Array, "steps sequences"]:
    """Hand each type's bins to its earliest arrivals. The rest get the number of bins."""
    bins, sequences = owners.shape
    # Sort the bins by owner. The free ones come last, and belong to nobody.
    sizes, ranks = _numbered(owners, jnp.zeros((type_count + 1, sequences), jnp.int32))
    ends = columns.running_sums(sizes[:-1])
    starts = materialised(jnp.pad(ends, ((1, 0), (0, 0))))
    places = columns.read(starts, owners) + ranks
    in_order = columns.written(
        jnp.full((bins + 1, sequences), bins, jnp.int32), places, columns.row_numbers(bins)
    )
    _, turns = _numbered(types, starts)
    limits = columns.read(ends, jnp.minimum(types, type_count - 1))
    return columns.read(in_order, jnp.where(turns < limits, turns, bins))


def _numbered(
    rows: Int[Array, "items sequences"], counters: Int[Array, "rows sequences"]
) -> tuple[Int[Array, "rows sequences"], Int[Array, "items sequences"]]:
    """Each item in turn draws the number on its row's counter, which then goes up by one."""

    def draw(counters: Array, block: Array) -> tuple[Array, Array]:
        drawn = materialised(columns.read(counters, block))
        for row, earlier in enumerate(block[:-1]):
            drawn += (block == earlier) & (columns.row_numbers(len(block)) > row)
        drawn = materialised(drawn)
        return columns.raised(counters, block, drawn + 1), drawn

    blocks = rows.reshape(-1, math.gcd(len(rows), ROWS_AT_ONCE), rows.shape[1])
    counters, numbers = lax.scan(draw, counters, blocks)
    return counters, numbers.reshape(rows.shape)
