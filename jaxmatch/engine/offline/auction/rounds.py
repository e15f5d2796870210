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

from jaxmatch.engine import columns as lanes
from jaxmatch.engine.offline.labels import DEAD, above, bury

Choose = Callable[
    [Int[Array, "bins lanes"], Int[Array, ""]],
    tuple[Int[Array, "types lanes"], Int[Array, "types lanes"]],
]
"""From the labels and the round to each type's lowest label, and a neighbour that has it.

It may give a lower bound and the number of bins, which makes the type wait for a later round.
"""


class Auction(NamedTuple):
    """The state between rounds. A free bin's owner is the number of types."""

    round: Int[Array, ""]
    labels: Int[Array, "bins lanes"]
    owners: Int[Array, "bins lanes"]
    bidding: Bool[Array, ""]


def open_auction(types: int, bins: int, width: int) -> Auction:
    """The state with every bin free."""
    labels = jnp.zeros((bins, width), jnp.int32)
    return Auction(jnp.int32(0), labels, labels + types, jnp.bool_(True))


def run_auction(
    state: Auction,
    counts: Int[Array, "types lanes"],
    choose: Choose,
    priority: UInt32[Array, "types lanes"] | None = None,
    pause_at: ArrayLike | None = None,
) -> Auction:
    """Run rounds until nobody bids, or until round `pause_at`.

    The bidder with the lowest `priority` wins a bin; by default, the one with the lowest number.
    """
    types, bins = counts.shape[0], state.labels.shape[0]
    mask = np.uint32(2 ** types.bit_length() - 1)
    tickets = jnp.broadcast_to(lanes.row_numbers(types), counts.shape).astype(jnp.uint32)
    if priority is not None:
        tickets = (priority & ~mask) | tickets

    def one_round(state: Auction) -> Auction:
        lowest, wanted = choose(state.labels, state.round)
        bids = (counts > lanes.count(state.owners, types)) & (lowest < DEAD)
        winners = (lanes.least(tickets, jnp.where(bids, wanted, bins), bins) & mask).astype("int32")
        owners = jnp.where(winners < types, winners, state.owners)
        seen = lanes.read(lowest, jnp.minimum(owners, types - 1))
        labels = bury(jnp.where(owners < types, above(seen), 0), state.round)
        return Auction(state.round + 1, labels, owners, bids.any())

    def unfinished(state: Auction) -> Array:
        return state.bidding if pause_at is None else state.bidding & (state.round < pause_at)

    return lax.while_loop(unfinished, one_round, state)
