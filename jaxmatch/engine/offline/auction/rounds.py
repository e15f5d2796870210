"""Maximum matching into bins of capacity 1, as a synchronous auction.

This is push-relabel with one round for all nodes at once. Each type with an unplaced arrival bids
for its lowest-labelled neighbour. Each bin keeps one bidder and evicts its owner. Each owned bin
is then labelled from its owner's alternatives.

Every bid raises a label, and a label above the number of bins leaves a gap below it, so the loop
ends without a cap on rounds. When it does, no unplaced arrival has an augmenting path.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import bit_length
from jaxmatch.engine.offline.labels import UNREACHABLE, above, close_gaps

NO_TICKET = np.uint32(2**32 - 1)

Choose = Callable[
    [Int[Array, "bins sequences"], Int[Array, ""]],
    tuple[Int[Array, "types sequences"], Int[Array, "types sequences"]],
]
"""From the labels and the round to each type's lowest label, and a neighbour that has it."""


class Auction(NamedTuple):
    """The state between rounds. A free bin's owner is the number of types."""

    round: Int[Array, ""]
    labels: Int[Array, "bins sequences"]
    owners: Int[Array, "bins sequences"]
    bidding: Bool[Array, ""]


def open_auction(types: int, bins: int, bin_count: ArrayLike, width: int) -> Auction:
    """The state with every bin free. Those from `bin_count` on are padding."""
    labels = jnp.where(columns.row_numbers(bins) < bin_count, jnp.int32(0), UNREACHABLE)
    owners = jnp.full((bins, width), types, jnp.int32)
    return Auction(jnp.int32(0), jnp.broadcast_to(labels, owners.shape), owners, jnp.bool_(True))


def run_auction(
    state: Auction,
    counts: Int[Array, "types sequences"],
    choose: Choose,
    type_count: ArrayLike,
    priority: UInt32[Array, "types sequences"] | None = None,
    pause_at: ArrayLike | None = None,
) -> Auction:
    """Run rounds until nobody bids, or until round `pause_at`.

    The bidder with the lowest `priority` wins a bin; by default, the one with the lowest number.
    A priority gives up as many low bits as the numbers below `type_count` need.
    """
    types, bins = counts.shape[0], state.labels.shape[0]
    mask = (np.uint32(1) << bit_length(type_count).astype(jnp.uint32)) - 1
    tickets = jnp.broadcast_to(columns.row_numbers(types), counts.shape).astype(jnp.uint32)
    if priority is not None:
        tickets = (priority & ~mask) | tickets

    def one_round(state: Auction) -> Auction:
        lowest, wanted = choose(state.labels, state.round)
        bids = (counts > columns.count(state.owners, types)) & (lowest < UNREACHABLE)
        best = columns.least(tickets, jnp.where(bids, wanted, bins), bins)
        owners = jnp.where(best < NO_TICKET, (best & mask).astype(jnp.int32), state.owners)
        seen = columns.read(lowest, jnp.minimum(owners, types - 1))
        labels = close_gaps(jnp.where(owners < types, above(seen), state.labels), state.round)
        return Auction(state.round + 1, labels, owners, bids.any())

    def unfinished(state: Auction) -> Array:
        return state.bidding if pause_at is None else state.bidding & (state.round < pause_at)

    return lax.while_loop(unfinished, one_round, state)
