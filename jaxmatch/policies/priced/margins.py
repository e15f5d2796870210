"""An arrival's gain less each neighbour's price, read from its levels' values or its curve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.batched import Unspread
from jaxmatch.engine.online.scan import ArrivalBatch, Chunks
from jaxmatch.models.chances import rule as chances
from jaxmatch.policies.priced.contention import knot_weights
from jaxmatch.policies.priced.curves import price_at
from jaxmatch.policies.priced.levels import Ladders, stock_of


class Reading(NamedTuple):
    """Tables over time, the row that each sequence has reached, and its way to the next."""

    tables: Unspread
    row: Int[Array, " sequences"]
    along: Float[Array, " sequences"]


Shared = tuple[Ladders, Bool[Table, " bins"] | None, Float[Table, "knots bins"] | None]
"""The ladders, which bins are large, and any offsets to the prices."""
Own = tuple[Reading | None, Reading | None]
"""The values of the small bins' levels and the curves of the large bins, where there are any."""


def best_margin(shared: Shared, own: Own, batch: ArrivalBatch) -> Int[Array, " sequences"]:
    """The bin to take."""
    chosen, best = batch.best_gain(margin_of(shared, own, batch))
    # Under disposal an arrival never hurts.
    return chosen if batch.rule.replaces else jnp.where(best >= 0, chosen, -1)


def margin_of(shared: Shared, own: Own, batch: ArrivalBatch) -> Callable[[Chunks, Array], Array]:
    """The function from some neighbours and their gains to their margins."""
    (all_ladders, large, offsets), (values, curves) = shared, own
    _, room, held, budget, _ = batch.occupancy
    unit = batch.neighbours.graph.unit
    rule: Any = batch.rule

    def margin(chunks: Chunks, gains: Array) -> Array:
        ladders = Ladders(*(take(part, chunks.bins) for part in all_ladders))

        def price(stock: Array, used: Any) -> Array:
            if curves is None:
                return _price_on_ladder(values, chunks, ladders, stock, used)
            cost = used * _price_on_curve(curves, chunks, jnp.maximum(stock - used / 2, 0))
            if values is None:
                return cost
            small = _price_on_ladder(values, chunks, ladders, stock, used)
            return jnp.where(take(large, chunks.bins), cost, small)

        def amount(table: Any, cells: Array) -> Array:
            return jax.tree.map(lambda a: chunks.own(a.reshape(len(a), -1), cells), table).real(
                unit
            )

        if room is None and held is None and budget is None and values is not None:
            return gains - jnp.minimum(_value_at(values, chunks, 1), ladders.heaviest)
        places = held.low.shape[-1] if held else 1
        limit: Any = (held or budget) and amount(held or budget, chunks.bins * places)
        left = None if room is None else chunks.own(jnp.asarray(room), chunks.bins)
        stock = stock_of(ladders, batch.free(chunks), left, limit, held is not None)
        by_value = ladders.worth > 0
        cost = price(stock, jnp.where(by_value, gains / ladders.worth, 1))
        cost = jnp.minimum(cost, jnp.where(by_value, gains, ladders.heaviest))
        if places > 1:
            # A light arrival's place is as good as empty. Search for the last such place.
            def probe(turn: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
                place = jnp.minimum(found[0] + (1 << places.bit_length() - 1 - turn), places)
                light = amount(held, chunks.bins * places + place - 1)
                worth = price(jnp.float32(place), 1)
                fits = (place <= ladders.top) & (light <= worth)
                return jnp.where(fits, place, found[0]), jnp.where(fits, worth, found[1])

            nothing = jnp.zeros_like(chunks.bins), jnp.full_like(gains, jnp.inf)
            spare, worth = lax.fori_loop(
                jnp.int32(0), jnp.int32(places.bit_length()), probe, nothing
            )
            kept = amount(held, chunks.bins * places + jnp.minimum(spare, places - 1))
            least = jnp.minimum(jnp.where(spare < ladders.top, kept, jnp.inf), worth)
            cost = jnp.where(by_value, cost, least - limit)
        return gains - cost

    def expected_margin(chunks: Chunks, gains: Array) -> Array:
        """Only a success pays the price, and it pays for the stock that its whole gain uses."""
        gains, _ = rule.gains_of_success(batch.occupancy, chunks)
        return rule.chances(chunks.edges) * margin(chunks, gains)

    def tuned_margin(chunks: Chunks, gains: Array) -> Array:
        rows = zip(knot_weights(batch.time), offsets, strict=True)  # type: ignore[arg-type]
        return plain(chunks, gains) - sum(chunks.of(w) * take(row, chunks.bins) for w, row in rows)

    plain = expected_margin if isinstance(rule, chances.Rule) else margin
    return plain if offsets is None else tuned_margin


def _price_on_curve(curves: Reading, chunks: Chunks, stock: Array) -> Array:
    def read(table: Any, cells: Array) -> Array:
        return chunks.own(table.reshape(len(table), -1), cells)

    tables, knot, along = curves
    cells = chunks.of(knot) * tables.value.needs.shape[-1] + chunks.bins
    return price_at(tables.value, read, cells, chunks.of(along), stock)


def _value_at(values: Reading, chunks: Chunks, level: Any) -> Array:
    tables, stage, along = values
    _, _, levels, bins = tables.value.shape
    table = tables.value.reshape(len(tables.value), -1)
    cell = (chunks.of(stage) * levels + jnp.maximum(level - 1, 0)) * bins + chunks.bins
    now, later = chunks.own(table, cell), chunks.own(table, cell + levels * bins)
    return (now + chunks.of(along) * (later - now)) * (level > 0)


def _price_on_ladder(
    values: Any, chunks: Chunks, ladders: Ladders, stock: Array, used: Any
) -> Array:
    def at_stock(stock: Array) -> Array:
        lower, share = ladders.locate(stock, values.tables.value.shape[2])
        below, above = (_value_at(values, chunks, level) for level in (lower, lower + 1))
        return below * (1 - share) + above * share

    # Over a whole step of the ladder, so that the price moves smoothly with the stock.
    width = jnp.clip(jnp.sqrt(1 + 4 * ladders.bend * stock), used, ladders.top)
    low = jnp.clip(stock - (used + width) / 2, 0, ladders.top - width)
    return (at_stock(low + width) - at_stock(low)) * used / jnp.maximum(width, 1e-9)
