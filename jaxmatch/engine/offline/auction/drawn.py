"""The auction on drawn arrivals, where each lane has a graph of its own.

Arrivals adjacent to every bin stay out of the auction: they can take whichever bins it leaves.
Arrivals and their neighbours come in random order, so ties need no further randomness.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine import columns as lanes
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.offline.auction.rounds import Auction, open_auction, run_auction
from jaxmatch.runtime.batches import batch_jit

ROW = 16
TAIL_PERIOD = 4  # The tail holds most edges but few arrivals, so it is read less often.


class Tail(NamedTuple):
    """The neighbours past the head, in rows. Unused rows belong to no arrival."""

    arrivals: Int[Array, "rows lanes"]
    bins: Int[Array, "width rows lanes"]


def tail_rows(drawn: Drawn, bins: int) -> int:
    """A number of rows that holds every lane's tail, rounded up so that few sizes compile."""
    degree = np.asarray(drawn.degree)
    needed = int(_rows_each(degree, drawn.head.shape[-1], bins).sum(axis=0).max())
    return needed and 1 << (needed - 1).bit_length()


@batch_jit("bins", "rows", "width")
def matched_arrivals(
    drawn: Drawn, bins: int, rows: int, width: int
) -> Bool[Array, "steps sequences"]:
    """Which arrivals a maximum matching places. `rows` comes from `tail_rows`."""
    drawn = drawn._replace(head=jnp.moveaxis(drawn.head, -1, 0))
    return lanes.in_groups(lambda group: _solve(group, bins, rows), drawn, width)


def _solve(drawn: Drawn, bins: int, rows: int) -> Bool[Array, "steps lanes"]:
    steps, width = drawn.degree.shape
    universal = drawn.degree == bins
    places = jnp.arange(len(drawn.head))[:, None, None]
    head = jnp.where(places < drawn.degree, drawn.head, drawn.head[0])

    def lowest_of(labels: Array, neighbours: Array) -> tuple[Array, Array]:
        lowest, wanted = lanes.read(labels, neighbours[0]), neighbours[0]
        for neighbour in neighbours[1:]:
            label = lanes.read(labels, neighbour)
            lowest, wanted = (
                jnp.minimum(label, lowest),
                jnp.where(label < lowest, neighbour, wanted),
            )
        return lowest, wanted

    counts = ((drawn.degree > 0) & ~universal).astype(jnp.int32)

    def with_tail(state: Auction) -> Auction:
        """A few rounds on one reading of the tail. Labels never fall, so it stays a lower bound."""
        row_lowest, row_wanted = lowest_of(state.labels, tail.bins)
        far = lanes.least(row_lowest, tail.arrivals, steps)
        best = row_lowest == lanes.read(far, jnp.minimum(tail.arrivals, steps - 1))
        numbers = jnp.broadcast_to(lanes.row_numbers(rows), best.shape)
        row = lanes.least(numbers, jnp.where(best, tail.arrivals, steps), steps)
        far_wanted = lanes.read(row_wanted, jnp.minimum(row, rows - 1))

        def choose(labels: Array, round_: Array) -> tuple[Array, Array]:
            near, near_wanted = lowest_of(labels, head)
            still_wanted = jnp.where(lanes.read(labels, far_wanted) == far, far_wanted, bins)
            return jnp.minimum(far, near), jnp.where(far < near, still_wanted, near_wanted)

        return run_auction(state, counts, choose, pause_at=state.round + TAIL_PERIOD)

    state = open_auction(steps, bins, width)
    if rows:
        tail = _tail(drawn, bins, rows)
        owners = lax.while_loop(lambda state: state.bidding, with_tail, state).owners
    else:
        owners = run_auction(state, counts, lambda labels, _: lowest_of(labels, head)).owners
    left = (owners == steps).sum(axis=0)
    return (lanes.count(owners, steps) > 0) | (universal & (jnp.cumsum(universal, axis=0) <= left))


def _rows_each(degree: np.ndarray | Array, head: int, bins: int) -> np.ndarray | Array:
    return (degree - head + ROW - 1) // ROW * ((degree > head) & (degree < bins))


def _tail(drawn: Drawn, bins: int, rows: int) -> Tail:
    head, steps, _ = drawn.head.shape
    each = _rows_each(drawn.degree, head, bins)
    ends = jnp.cumsum(each, axis=0, dtype=jnp.int32)
    arrivals = jnp.cumsum(lanes.count(jnp.minimum(ends, rows), rows), axis=0, dtype=jnp.int32)
    source = jnp.minimum(arrivals, steps - 1)
    first = head + ROW * (lanes.row_numbers(rows) - lanes.read(ends - each, source))
    last = jnp.maximum(lanes.read(drawn.degree, source) - 1, 0)
    places = jnp.minimum(first + jnp.arange(ROW, dtype=jnp.int32)[:, None, None], last)
    seed = (lanes.read(drawn.seed[0], source), lanes.read(drawn.seed[1], source))
    return Tail(arrivals, shuffled_bins(seed, places, bins))
