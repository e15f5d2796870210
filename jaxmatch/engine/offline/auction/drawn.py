"""The auction on drawn arrivals, where each sequence has a graph of its own.

Arrivals adjacent to every bin stay out of the auction: they can take whichever bins it leaves.
Arrivals and their neighbours come in random order, so ties need no further randomness.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import Table, static
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.offline.auction.rounds import Auction, open_auction, run_auction
from jaxmatch.instances.drawn import DrawnInstance

ROW = 16
TAIL_PERIOD = 4  # The tail holds most edges but few arrivals, so it is read less often.


class Tail(NamedTuple):
    """The neighbours past the head, in rows. Unused rows belong to no arrival."""

    arrivals: Int[Array, "rows sequences"]
    bins: Int[Array, "width rows sequences"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnAuction:
    """The true number of bins, and the padded numbers of bins, steps and rows of the tail."""

    bin_count: Int[Table, ""]
    bins: int = static()
    steps: int = static()
    rows: int = static()

    def matched(self, drawn: Drawn) -> Bool[Array, "steps sequences"]:
        """Which arrivals a maximum matching places."""
        drawn = drawn._replace(head=jnp.moveaxis(drawn.head, 1, 0))
        return _solve(drawn, self.bins, jnp.asarray(self.bin_count), self.rows)


def tail_rows(instance: DrawnInstance, head: int) -> int:
    """A number of rows that a sequence's tail exceeds with a probability below 1e-17.

    This is Chernoff's bound, which holds for a fixed number of arrivals and for a Poisson one.
    """
    each = np.asarray(_rows_each(instance.degrees, head, instance.bins))
    if not each.any():
        return 0
    slopes = np.geomspace(1e-4, 20, 40) / each.max()
    return math.ceil(
        min((np.expm1(slope * each) @ instance.rates + 40) / slope for slope in slopes)
    )


def _solve(drawn: Drawn, bins: int, bin_count: Array, rows: int) -> Bool[Array, "steps sequences"]:
    steps, width = drawn.degree.shape
    universal = drawn.degree == bin_count
    places = jnp.arange(len(drawn.head))[:, None, None]
    head = jnp.where(places < drawn.degree, drawn.head, drawn.head[0])

    def lowest_of(labels: Array, neighbours: Array) -> tuple[Array, Array]:
        lowest, wanted = columns.read(labels, neighbours[0]), neighbours[0]
        for neighbour in neighbours[1:]:
            label = columns.read(labels, neighbour)
            lowest, wanted = (
                jnp.minimum(label, lowest),
                jnp.where(label < lowest, neighbour, wanted),
            )
        return lowest, wanted

    counts = ((drawn.degree > 0) & ~universal).astype(jnp.int32)

    def with_tail(state: Auction) -> Auction:
        """A few rounds on one reading of the tail. Labels never fall, so it stays a lower bound."""
        row_lowest, row_wanted = lowest_of(state.labels, tail.bins)
        far = columns.least(row_lowest, tail.arrivals, steps)
        best = row_lowest == columns.read(far, jnp.minimum(tail.arrivals, steps - 1))
        numbers = jnp.broadcast_to(columns.row_numbers(rows), best.shape)
        row = columns.least(numbers, jnp.where(best, tail.arrivals, steps), steps)
        far_wanted = columns.read(row_wanted, jnp.minimum(row, rows - 1))

        def choose(labels: Array, round_: Array) -> tuple[Array, Array]:
            near, near_wanted = lowest_of(labels, head)
            still_wanted = jnp.where(columns.read(labels, far_wanted) == far, far_wanted, bins)
            return jnp.minimum(far, near), jnp.where(far < near, still_wanted, near_wanted)

        return run_auction(state, counts, choose, pause_at=state.round + TAIL_PERIOD)

    state = open_auction(steps, bins, bin_count, width)
    if rows:
        tail = _tail(drawn, bin_count, rows)
        owners = lax.while_loop(lambda state: state.bidding, with_tail, state).owners
    else:
        owners = run_auction(state, counts, lambda labels, _: lowest_of(labels, head)).owners
    left = bin_count - (owners < steps).sum(axis=0)
    return (columns.count(owners, steps) > 0) | (
        universal & (jnp.cumsum(universal, axis=0) <= left)
    )


def _rows_each(degree: np.ndarray | Array, head: int, bins: Array | int) -> np.ndarray | Array:
    return (degree - head + ROW - 1) // ROW * ((degree > head) & (degree < bins))


def _tail(drawn: Drawn, bins: Array, rows: int) -> Tail:
    head, steps, _ = drawn.head.shape
    each = _rows_each(drawn.degree, head, bins)
    ends = jnp.cumsum(each, axis=0, dtype=jnp.int32)
    arrivals = jnp.cumsum(columns.count(jnp.minimum(ends, rows), rows), axis=0, dtype=jnp.int32)
    source = jnp.minimum(arrivals, steps - 1)
    first = head + ROW * (columns.row_numbers(rows) - columns.read(ends - each, source))
    last = jnp.maximum(columns.read(drawn.degree, source) - 1, 0)
    places = jnp.minimum(first + jnp.arange(ROW, dtype=jnp.int32)[:, None, None], last)
    seed = (columns.read(drawn.seed[0], source), columns.read(drawn.seed[1], source))
    return Tail(arrivals, shuffled_bins(seed, places, bins))
