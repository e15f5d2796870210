"""Loops of uneven length that stay cheap when many sequences run side by side.

Under `vmap`, a loop whose length differs between sequences copies its whole carry at every turn,
and every sequence pays for the longest. These pieces see the batch, and queue its work instead.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import stored, take
from jaxmatch.engine.online.arrival import Carry

RangeVisit = Callable[
    [Carry, Int[Array, " block"], Int[Array, "block chunk"], Bool[Array, "block chunk"]], Carry
]
"""From a carry and (ranges, places in them, whether each is inside its range) to a new carry."""


def over_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `function(tables, *batches)` into one for a single sequence.

    Its arguments after `tables`, and its results, have sequences on the first axis. Under `vmap`
    it is called once, on the whole batch.
    """

    def alone(tables: Any, *own: Any) -> Any:
        results = function(tables, *jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], own))
        return jax.tree.map(lambda leaf: leaf[0], results)

    def together(lanes: int, batched: list[Any], tables: Any, *own: Any) -> tuple[Any, Any]:
        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
            results = jax.vmap(alone, axes)(tables, *own)
        else:
            spread = jax.tree.map(
                lambda leaf, mapped: leaf if mapped else lax.broadcast(leaf, (lanes,)),
                own,
                tuple(batched[1:]),
            )
            results = function(tables, *spread)
        return results, jax.tree.map(lambda _: True, results)

    single = custom_vmap(alone)
    single.def_vmap(together)
    return single


def fold_ranges(
    visit: RangeVisit[Carry],
    carry: Carry,
    starts: Int[Array, " ranges"],
    stops: Int[Array, " ranges"],
    block: int,
    chunk: int,
) -> Carry:
    """Visit every place of every range, `block` chunks at a time: work follows the total length.

    Padding has the place 0, and `visit` must ignore it.
    """
    counts = stored((stops - starts + chunk - 1) // chunk)
    ends = stored(jnp.cumsum(counts, dtype=jnp.int32))
    origins, stops = stored(starts - chunk * (ends - counts)), stored(stops)

    def advance(turn: Array, carry: Carry) -> Carry:
        items = turn * block + jnp.arange(block, dtype=jnp.int32)
        owners = jnp.searchsorted(ends, items, side="right", method="scan")
        owners = jnp.minimum(owners, len(ends) - 1).astype(jnp.int32)
        firsts = take(origins, owners) + chunk * items
        places = firsts[:, None] + jnp.arange(chunk, dtype=jnp.int32)
        inside = places < take(stops, owners)[:, None]
        return visit(carry, owners, jnp.where(inside, places, 0), inside)

    return lax.fori_loop(jnp.int32(0), (ends[-1] + block - 1) // block, advance, carry)
