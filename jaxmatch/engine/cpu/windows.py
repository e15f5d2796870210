"""Branch-free searches of a neighbour list, for a sequence that is played on its own.

The list is read in windows of fixed width. Each neighbour in a window is turned into an integer
key, and the least key wins. A comparison of neighbours would compile to a branch, which a CPU would
often mispredict.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int, UInt32

from jaxmatch.engine.choice import CHUNK
from jaxmatch.engine.cpu.kernel import entry, with_entry
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.masks import unpack
from jaxmatch.engine.online.neighbourhoods import ListedNeighbours
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.engine.online.order import Order, hashed_ranks

OUT = np.uint32(2**31)  # Set in the key of a neighbour that is full, or past the list's end.
AHEAD = np.uint32(CHUNK - 1)  # The low bits of a key, which hold its offset in the window.
Scalar = Int[Array, ""]
Word = UInt32[Array, ""]


def first_free(lists: ListedNeighbours, bins: Occupancy) -> Scalar:
    """The free neighbour of lowest number, or -1."""

    def key(bin_: Word, _: int) -> Word:
        return bin_ | ~entry(bins.free, bin_ >> 5) >> (bin_ & 31) << 31

    _, least = lax.while_loop(
        lambda state: (state[0] < lists.stop) & (state[1] >= OUT),
        lambda state: _least(key, lists, state[0]),
        (lists.start, jnp.uint32(OUT)),
    )
    return jnp.maximum(least.astype(jnp.int32), -1)


def is_listed(lists: ListedNeighbours, bin_: Scalar) -> Bool[Array, ""]:
    """Whether `bin_` is a neighbour. Most lists end within one window, where bisecting is slow."""

    def window(place: Scalar) -> tuple[Scalar, Word]:
        return _least(lambda other, _: other ^ jnp.uint32(bin_), lists, place)

    _, least = lax.while_loop(
        lambda state: (state[0] < lists.stop) & (state[1] > 0),
        lambda state: window(state[0]),
        window(lists.start),
    )
    return least == 0


class FreeRanks(NamedTuple):
    """An `Order` merged with the occupancy, so that judging a neighbour takes one read.

    A free bin's key is `CHUNK` times its rank, and a full bin's is `OUT`. The last bin is spare.
    """

    keys: UInt32[Array, "bins+1"]

    @classmethod
    def of(cls, order: Order, graph: Graph) -> "FreeRanks":
        bins = jnp.arange(graph.bins, dtype=jnp.int32)
        ranks = order.ranks if graph.searches_orders else hashed_ranks(order.key, bins)
        free = unpack(graph.empty.free, graph.bins)
        return cls(jnp.append(jnp.where(free, CHUNK * ranks.astype(jnp.uint32), OUT), OUT))

    def taken(self, lists: ListedNeighbours, bins: Occupancy) -> tuple["FreeRanks", Scalar]:
        """The ranks once the earliest free neighbour is taken, and that neighbour or -1."""

        def advance(state: tuple[Scalar, Scalar, Word]) -> tuple[Scalar, Scalar, Word]:
            place, best, least = state
            after, found = _least(lambda bin_, k: entry(self.keys, bin_) | k, lists, place)
            earlier = found | AHEAD < least  # Of equal ranks, the lower number wins.
            return after, jnp.maximum(best, place * earlier), jnp.where(earlier, found, least)

        start = lists.start, lists.start, jnp.uint32(OUT)
        _, best, least = lax.while_loop(lambda state: state[0] < lists.stop, advance, start)
        bin_ = entry(lists.graph.neighbours, best + (least & AHEAD).astype(jnp.int32))
        bin_ |= least.astype(jnp.int32) >> 31
        filled = bin_ if bins.room is None else jnp.where(entry(bins.room, bin_) == 1, bin_, -1)
        return FreeRanks(with_entry(self.keys, filled, OUT)), bin_


def _least(
    key: Callable[[Word, int], Word], lists: ListedNeighbours, place: Scalar
) -> tuple[Scalar, Word]:
    """The start of the next window, and the least `key(bin, offset)` in the window at `place`."""
    width = CHUNK // 2 if lists.mostly_short else CHUNK
    window = lax.dynamic_slice_in_dim(lists.graph.neighbours, place.astype(jnp.uint32), width)
    left = (lists.stop - place - 1).astype(jnp.uint32)
    keys = (key(window[k].astype(jnp.uint32), k) | (left - k) & OUT for k in range(width))
    return place + width, functools.reduce(jnp.minimum, keys)
