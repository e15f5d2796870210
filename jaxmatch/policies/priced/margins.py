"""An arrival's gain less each neighbour's price, read from the values of the bins' levels."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.batched import Unspread
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.policies.priced.contention import knot_weights
from jaxmatch.policies.priced.levels import Ladders, stock_of

Shared = tuple[Ladders, Float[Table, "knots bins"] | None]
"""The ladders, and any offsets to the prices."""
Own = tuple[Unspread, Int[Array, " sequences"], Float[Array, " sequences"]]
"""The values, the stage and how far along it each sequence is."""


def best_margin(shared: Shared, own: Own, batch: ArrivalBatch) -> Int[Array, " sequences"]:
    """The bin to take."""
    chosen, best = batch.best_gain(margin_of(shared, own, batch))
    # Under disposal an arrival never hurts.
    return chosen if batch.occupancy.held else jnp.where(best >= 0, chosen, -1)


def margin_of(shared: Shared, own: Own, batch: ArrivalBatch) -> Callable[[Chunks, Array], Array]:
    """The function from some neighbours and their gains to their margins."""
    all_ladders, offsets = shared
    values, stage, along = own
    _, _, levels, bins = values.value.shape
    table = values.value.reshape(len(values.value), -1)
    _, room, held, budget = batch.occupancy
    unit = batch.neighbours.graph.unit

    def margin(chunks: Chunks, gains: Array) -> Array:
        ladders = Ladders(*(take(part, chunks.bins) for part in all_ladders))

        def at_level(level: Any) -> Array:
            cell = (chunks.of(stage) * levels + jnp.maximum(level - 1, 0)) * bins + chunks.bins
            now, later = chunks.own(table, cell), chunks.own(table, cell + levels * bins)
            return (now + chunks.of(along) * (later - now)) * (level > 0)

        def at_stock(stock: Array) -> Array:
            lower, share = ladders.locate(stock, levels)
            return at_level(lower) * (1 - share) + at_level(lower + 1) * share

        def price(stock: Array, used: Any) -> Array:
            # Over a whole step of the ladder, so that the price moves smoothly with the stock.
            width = jnp.clip(jnp.sqrt(1 + 4 * ladders.bend * stock), used, ladders.top)
            low = jnp.clip(stock - (used + width) / 2, 0, ladders.top - width)
            return (at_stock(low + width) - at_stock(low)) * used / jnp.maximum(width, 1e-9)

        def amount(table: Any, cells: Array) -> Array:
            return jax.tree.map(lambda a: chunks.own(a.reshape(len(a), -1), cells), table).real(
                unit
            )

        if room is None and held is None and budget is None:
            return gains - jnp.minimum(at_level(1), ladders.heaviest)
        places = held.low.shape[-1] if held else 1
        limit: Any = (held or budget) and amount(held or budget, chunks.bins * places)
        left = None if room is None else chunks.own(jnp.asarray(room), chunks.bins)
        stock = stock_of(ladders, batch.free(chunks), left, limit, held is not None)
        by_value = ladders.worth > 0
        cost = price(stock, jnp.where(by_value, gains / ladders.worth, 1))
        cost = jnp.minimum(cost, jnp.where(by_value, gains, ladders.heaviest))
        if places > 1:
            # A light arrival's place is as good as empty. Search for the last such place.
            spare = jnp.zeros_like(chunks.bins)
            for bit in reversed(range(places.bit_length())):
                probe = jnp.minimum(spare + 2**bit, places)
                light = amount(held, chunks.bins * places + probe - 1)
                fits = (probe <= ladders.top) & (light <= price(jnp.float32(probe), 1))
                spare = jnp.where(fits, probe, spare)
            kept = amount(held, chunks.bins * places + jnp.minimum(spare, places - 1))
            kept = jnp.where(spare < ladders.top, kept, jnp.inf)
            least = jnp.minimum(kept, jnp.where(spare > 0, price(jnp.float32(spare), 1), jnp.inf))
            cost = jnp.where(by_value, cost, least - limit)
        return gains - cost

    def tuned_margin(chunks: Chunks, gains: Array) -> Array:
        rows = zip(knot_weights(batch.time), offsets, strict=True)  # type: ignore[arg-type]
        return margin(chunks, gains) - sum(chunks.of(w) * take(row, chunks.bins) for w, row in rows)

    return margin if offsets is None else tuned_margin
