"""Loops of uneven length that stay cheap when many sequences run side by side.

Under `vmap`, a loop whose length differs between sequences copies its whole carry at every turn,
and every sequence pays for the longest. These pieces see the batch, and avoid one cost or both.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float, Int

from jaxmatch.arrivals.neighbours import shuffled_bins
from jaxmatch.online.arrival import Arrival, Carry, Visit
from jaxmatch.online.drawn_arrival import CHUNK, DrawnArrival
from jaxmatch.online.listed_arrival import ListedArrival
from jaxmatch.tables import stored, take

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


@custom_vmap
def largest_in_batch(value: Int[Array, ""]) -> Int[Array, ""]:
    """The largest `value` among the sequences that run together."""
    return value


@largest_in_batch.def_vmap
def _largest(lanes: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return largest_in_batch(values.max()), False


def sweep(arrival: Arrival, visit: Visit[Carry], carry: Carry) -> Carry:
    """Visit all neighbours, full or free, in chunks. A large carry is updated in place.

    The flags tell neighbours from padding, on which `visit` must leave the carry as it is.
    """
    _, turns, chunk = _chunks(arrival)
    return lax.fori_loop(jnp.int32(0), turns, lambda turn, carry: visit(carry, *chunk(turn)), carry)


def gathered(
    arrival: Arrival, values: Float[Array, " bins"], padding: float
) -> tuple[Int[Array, ""], Float[Array, "chunks chunk"]]:
    """The neighbours' `values` in rows, for repeated reading, and how many rows are in use."""
    shape, turns, chunk = _chunks(arrival)

    def write(turn: Array, rows: Array) -> Array:
        bins, _, listed = chunk(turn)
        row = jnp.where(listed, take(values, bins), padding)
        return lax.dynamic_update_index_in_dim(rows, row, turn, 0)

    return turns, lax.fori_loop(jnp.int32(0), turns, write, jnp.full(shape, padding, values.dtype))


def _chunks(arrival: Arrival) -> tuple[tuple[int, int], Array, Callable[[Array], Any]]:
    """The shape of the longest list in chunks, the chunks that this batch needs, and a reader."""
    if isinstance(arrival, DrawnArrival):
        graph, (degree, seed, _) = arrival._graph, arrival._drawn
        longest = graph.bins if graph.has_universal else graph.widest_partial
        width = min(CHUNK, longest)

        def chunk(turn: Array) -> tuple[Array, Array, Array]:
            places = turn * width + jnp.arange(width, dtype=jnp.int32)
            return shuffled_bins(seed, places, graph.bins), places, places < degree

    else:
        assert isinstance(arrival, ListedArrival)
        first, stop = arrival._span
        degree, longest, width = stop - first, arrival._graph.max_degree, arrival._graph.chunk

        def chunk(turn: Array) -> tuple[Array, Array, Array]:
            return arrival._chunk(first + turn * width, width)

    return (-(-longest // width), width), largest_in_batch((degree + width - 1) // width), chunk


def fold_ranges(
    visit: RangeVisit[Carry],
    carry: Carry,
    starts: Int[Array, " ranges"],
    stops: Int[Array, " ranges"],
    block: int,
    chunk: int,
) -> Carry:
    """Visit every place of every range, `block` chunks at a time: work follows the total length.

    Places outside a range are still valid places of some range, or 0.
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
