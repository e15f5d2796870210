"""What a bin has left, as one number on a short ladder of levels.

That *stock* is its room, its budget, or under free disposal the weight that its one place may
still gain. Level l stands at the stock l. A *large* bin has more stock than there are levels,
and is priced by a curve instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.masks import unpack
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.instances.instance import Instance

DISPOSAL_LEVELS = 8
LARGE = -1


class Ladders(NamedTuple):
    """The levels of each bin.

    Attributes:
        top: The stock at the start.
        bend: 0, except in plans that were stored without curves. They put level l of a large bin
            at the stock l + bend × l².
        worth: The value of one unit of stock, or 0 where the stock is the room.
        heaviest: The bin's heaviest edge.
    """

    top: Float[Table, "*bins"]
    bend: Float[Table, "*bins"]
    worth: Float[Table, "*bins"]
    heaviest: Float[Table, "*bins"]

    def stock_at(self, level: Table) -> Table:
        return level * (1 + self.bend * level)

    def locate(self, stock: Table, levels: int, xp=jnp) -> tuple[Table, Table]:  # type: ignore[no-untyped-def]
        """The level under `stock`, and how far up it is towards the next."""
        lower = xp.minimum(
            xp.floor(2 * stock / (1 + xp.sqrt(1 + 4 * self.bend * stock))), levels - 1
        )
        share = (stock - self.stock_at(lower)) / (1 + self.bend * (2 * lower + 1))
        return lower.astype(xp.int32), xp.clip(share, 0, 1)


class Moves(NamedTuple):
    """What a match along each edge does, at each level from 1 up.

    Attributes:
        gains: What it earns.
        lower: The level just under the stock that it leaves.
        shares: How far that stock lies towards the next level.
        chances: The chance that an offer becomes a match. Its last axis has length 1 if offers may
            fail, and is otherwise empty, so that other models compile no work for it.
    """

    gains: Float[Table, "edges levels"]
    lower: Int[Table, "edges levels"]
    shares: Float[Table, "edges levels"]
    chances: Float[Table, "edges levels _"] = np.zeros((0, 0, 0), np.float32)


def ladders_of(
    instance: Instance, most_levels: int, most_places: int, most_arrivals: int
) -> tuple[Ladders, Int[np.ndarray, " bins"]]:
    """The ladders, and the levels of each. A large bin gets `LARGE`.

    That is one of over `most_levels` mean bids, or of over that many places or `most_places`.
    A bin with both a budget and a capacity is measured by that which runs out first.
    """
    bins, chances = instance.edge_bins, instance._edge_chances
    weights = instance.edge_weights * (chances > 0)
    heaviest = np.zeros(instance.bins)
    np.maximum.at(heaviest, bins, weights)
    top = np.minimum(instance.capacities, most_arrivals).astype(float)
    worth, counts = np.zeros(instance.bins), np.minimum(top, min(most_levels, most_places))
    if instance.budgets is not None:
        rates = instance.rates[instance.edge_types] * chances * (weights > 0) + 1e-12
        mean = np.bincount(bins, rates * weights, len(top)) / np.maximum(
            np.bincount(bins, rates, len(top)), 1e-12
        )
        ample = top == most_arrivals
        money = np.minimum(instance.budgets, most_arrivals * heaviest)
        worth = np.minimum(mean, money / most_levels) * (
            money < top * np.where(ample, heaviest, mean)
        )
        top = np.divide(money, worth, out=top, where=worth > 0)
        counts[worth > 0] = most_levels
    elif instance.disposal and instance.weights is not None:
        worth = heaviest / min(most_levels, DISPOSAL_LEVELS) * (instance.capacities == 1)
        top[worth > 0] = counts[worth > 0] = min(most_levels, DISPOSAL_LEVELS)
    large = top > counts * (1 + 1e-9)
    # Cut to the arrivals, a large stock would look as if it might run out.
    top[large] = instance.capacities[large]
    if instance.budgets is not None:
        np.divide(instance.budgets, worth, out=top, where=large & (worth > 0))
    ladders = Ladders(top, np.zeros_like(top), worth, heaviest)
    return ladders, np.where(large, LARGE, counts).astype(int)


def moves_of(
    instance: Instance,
    ladders: Ladders,
    counts: Int[np.ndarray, " bins"],
    margins: Float[np.ndarray, " edges"],
) -> Moves:
    """A large bin never leaves level 1, where its edges gain their `margins` in the fluid model."""
    bins, weights = instance.edge_bins, instance.edge_weights[:, None]
    large = counts[bins, None] == LARGE
    # The passes empty a bin of one level at every match, so staying takes a second level.
    levels = np.arange(1, max(counts.max(), 1 + large.any()) + 1)
    own = Ladders(*(part[bins, None] for part in ladders))
    left = levels * own.worth - (own.heaviest - weights) * instance.disposal
    gains = np.where(own.worth > 0, np.clip(left, 0, weights), weights)
    used = np.divide(gains, own.worth, out=np.ones_like(gains), where=own.worth > 0)
    lower, shares = own.locate(np.maximum(levels - used, 0), len(levels), np)
    gains = np.where(
        large, margins[:, None] * (levels == 1), gains * (levels <= counts[bins, None])
    )
    moves = Moves(gains, np.where(large, 0, lower), np.where(large, 1, shares))
    if instance.chances is None:
        return moves
    chances = np.broadcast_to(instance.chances[:, None], gains.shape)
    return moves._replace(gains=gains * (chances > 0), chances=chances[..., None])


def stock_of(
    ladders: Ladders,
    free: Bool[Array, "..."],
    room: Int[Table, "..."] | None,
    limit: Float[Array, "..."] | None,
    disposal: bool,
) -> Float[Array, "..."]:
    """The stock of bins, whose `limit` is the budget left or the lightest weight held."""
    stock = (free if room is None else room * free).astype(jnp.float32)
    if limit is not None:
        value = ladders.heaviest - limit if disposal else limit * free
        stock = jnp.where(ladders.worth > 0, value / ladders.worth, stock)
    return jnp.clip(stock, 0, ladders.top)


def stocks(ladders: Ladders, occupancy: Occupancy, unit: Table | float) -> Float[Array, " bins"]:
    """The stock of every bin."""
    lightest = jax.tree.map(lambda part: part[..., 0], occupancy.held)
    limit = lightest if occupancy.budget is None else occupancy.budget
    value = None if limit is None else limit.real(unit)
    free, disposal = unpack(occupancy.free, len(ladders.top)), occupancy.held is not None
    return stock_of(ladders, free, occupancy.room, value, disposal)
