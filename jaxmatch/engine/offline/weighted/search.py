"""The Bellman-Ford algorithm on the residual graph, which gives the duals of a matching.

Each round relaxes all edges at once, for every type y and bin z:

    price(y) = min of weight(y, z) − bid(z) over y's matched edges
    bid(z) = max of bid(z), and of weight(y, z) − price(y) over z's neighbours

A type with an unplaced arrival has a price of at most that in `start`, which is usually 0. Bids
only rise. The matching is the heaviest on the nodes that it uses, so no residual cycle has a
positive gain, and the bids stop rising.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine.arrays import materialised
from jaxmatch.engine.fan_in import WIDTH
from jaxmatch.engine.offline.weighted.graph import Duals, Primal
from jaxmatch.engine.offline.weighted.prices import Price, least


class _State(NamedTuple):
    """`nearest` is the least distance, upper bound − bid, among the bids that rose this round."""

    round: Int[Array, ""]
    duals: Duals
    nearest: Price
    searching: Bool[Array, ""]


def search(
    primal: Primal,
    matching: Any,
    start: Duals,
    upper_bounds: Price,
    targets: Bool[Array, "bins sequences"],
    exhaustive: Bool[Array, ""],
) -> tuple[Duals, Price]:
    """Raise the bids from `start` until those of the `targets` are final.

    It returns the duals, and tighter `upper_bounds` for the next phase.

    `upper_bounds` are feasible bids for this matching, and serve as Johnson's potentials: the
    distance, upper bound − bid, can only grow along a path. So, as in Dijkstra's algorithm, a bid
    and its path are final once its distance is at most that of every bid that has just risen.
    Further rounds, which other sequences may need, leave it unchanged. An `exhaustive` search
    ignores the upper bounds, and ends when no target's bid rises.
    """
    lists, wide = primal.graph.by_bin, primal.graph.wide

    def one_round(state: _State) -> _State:
        round_, (bids, rounds, _) = state.round + 1, state.duals
        prices = primal.least_margins(matching, bids).at_most(start.prices).each(materialised)
        # The largest weight − price is minus the least price − weight.
        losses = least(
            lambda: prices.each(lists.far).minus(lists.weights), lists.least, lists.near, wide
        )
        bids, before = losses.each(jnp.negative).carried().at_least(bids), bids
        rounds = jnp.where(before.below(bids), round_, rounds)

        rose, distances = rounds == round_, upper_bounds.minus(bids)
        nearest = least(lambda: distances.where(rose), _least_row, jnp.asarray, wide)
        not_final = targets & jnp.where(exhaustive, rose, nearest.below(distances))
        searching = (_least_row(jnp.where(not_final, 0, 1)) == 0).any()
        return _State(round_, Duals(bids, rounds, prices), nearest, searching)

    first = _State(jnp.int32(0), start, upper_bounds.full(targets.shape[1:], 0), jnp.bool_(True))
    _, duals, nearest, _ = lax.while_loop(lambda state: state.searching, one_round, first)
    return duals, upper_bounds.minus(nearest).carried().at_least(duals.bids)


def _least_row(values: Int[Array, "bins sequences"]) -> Int[Array, " sequences"]:
    """The minimum over the bins, in two steps: XLA fuses only a short reduction with its input."""
    return values.reshape(-1, WIDTH, values.shape[1]).min(axis=1).min(axis=0)
