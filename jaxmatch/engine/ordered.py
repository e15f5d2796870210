"""Adding and multiplying floats into a table, in the same order on every device.

A CPU applies a scatter's updates one after another. A GPU applies them with atomic operations in
no fixed order, so a row that is updated twice would be rounded differently from run to run.
"""

import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, materialised, take
from jaxmatch.engine.batched import largest_in_batch
from jaxmatch.engine.choice import scatters_in_order

Totals = Float[Array, "rows *row"]
Indices = Int[Table, "..."]
Mask = Bool[Array, " updates"] | None
TERMS_PER_TURN = 8


def ordered_add(
    totals: Totals,
    indices: Indices,
    values: Float[Array, "..."],
    indices_are_sorted: bool = False,
    real: Mask = None,
) -> Totals:
    """`totals.at[indices].add(values)`, with the terms of each row added from first to last.

    The indices must be in range. On an accelerator, the cost is the number of updates times the
    most repeats of any one index. Padding often repeats an index, so mark it false in `real`, along
    the first axis of `indices`, to have it skipped there. A CPU adds it, so its values must be 0.
    """
    return _in_order(
        lambda: totals.at[indices].add(values, indices_are_sorted=indices_are_sorted, **IN_RANGE),
        lambda: _folded(operator.add, totals, indices, values, indices_are_sorted, real),
    )


def ordered_multiply(
    totals: Totals, indices: Indices, values: Float[Array, "..."], real: Mask = None
) -> Totals:
    """`ordered_add` for products. Padding must multiply by 1."""
    return _in_order(
        lambda: totals.at[indices].multiply(values, **IN_RANGE),
        lambda: _folded(operator.mul, totals, indices, values, False, real),
    )


def _in_order(scatter: Callable[[], Totals], fold: Callable[[], Totals]) -> Totals:
    """Run `scatter` on a CPU, even if the program was traced for an accelerator, and else `fold`.

    Both give the same bits. But around the fold, a CPU's compiler fuses other products into other
    sums, which would change how those are rounded.
    """
    return scatter() if scatters_in_order() else lax.platform_dependent(cpu=scatter, default=fold)


def _folded(
    combine: Callable[[Array, Array], Array],
    totals: Totals,
    indices: Indices,
    values: Float[Array, "..."],
    is_sorted: bool,
    real: Mask,
) -> Totals:
    """Sort the updates into runs of equal indices, fold each run, and write each row once."""
    row, count = totals.shape[1:], indices.size
    if not count:
        return totals
    # A product that was fused into the sum would be rounded once, where a scatter rounds twice.
    values = materialised(jnp.broadcast_to(values, indices.shape + row).reshape(count, *row))
    rows, places = jnp.ravel(indices), jnp.arange(count, dtype=jnp.int32)
    order, nowhere = places, len(totals) + places
    if real is not None:
        rows = jnp.where(jnp.repeat(real, count // len(real)), rows, nowhere)
    if not is_sorted:
        rows, order = lax.sort((rows, places), num_keys=1, is_stable=True)
    is_first = (places == 0) | (rows != jnp.roll(rows, 1))
    starts = lax.cummax(jnp.where(is_first, places, 0))

    def fold(turn: Array, results: Array) -> Array:
        for term in range(TERMS_PER_TURN):
            ahead = places + turn * TERMS_PER_TURN + term
            safe = jnp.minimum(ahead, count - 1)
            in_run = (ahead == safe) & (take(starts, safe) == places)
            combined = combine(results, take(values, take(order, safe)))
            results = jnp.where(in_run.reshape(-1, *[1] * len(row)), combined, results)
        return results

    turns = largest_in_batch((places - starts).max() // TERMS_PER_TURN + 1)
    before = take(totals, jnp.minimum(rows, len(totals) - 1))
    results = lax.fori_loop(jnp.int32(0), turns, fold, before)
    targets = jnp.where(is_first & (rows < len(totals)), rows, nowhere)
    return totals.at[targets].set(results, mode="drop", unique_indices=True)
