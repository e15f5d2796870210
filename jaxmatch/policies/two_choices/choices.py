"""Rules that draw a first and a second bin from a table, and take the first that is free."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import Offsets, apportion, owners_of
from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.alias import alias_table
from jaxmatch.engine.arrivals.bits import below
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.drawn_arrival import DrawnArrival
from jaxmatch.engine.online.player import PaddedStep
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.instances.instance import Instance

CIRCLE = 2**36  # Units in one type's interval. Ten million circles still fit an int64.
DUMMY = -1


class Pairs(NamedTuple):
    """Each type's joint distribution of two choices. A choice of `DUMMY` is never free."""

    offsets: Offsets
    first: Int[np.ndarray, " pairs"]
    second: Int[np.ndarray, " pairs"]
    probabilities: Float[np.ndarray, " pairs"]


class Partition(NamedTuple):
    """Each type's interval, cut into one piece per neighbour, heaviest first, then the dummy."""

    offsets: Offsets
    bins: Int[np.ndarray, " edges+types"]
    lengths: Int[np.ndarray, " edges+types"]


class PairTable(NamedTuple):
    """`Pairs`, ready to draw from. On a drawn instance, choices are places in the head.

    A row is one column of an alias table: its threshold, its own pair and its other pair. Side by
    side, they cost a large graph one cache miss for each draw.
    """

    offsets: Int[Table, "types+1"]
    rows: Int[Table, "pairs 5"]


def partition(instance: Instance, values: Float[np.ndarray, " edges"]) -> Partition:
    """Cut each rate into the edges' `values` and what they leave over."""
    order = np.lexsort((-values, instance.edge_types))
    ends = instance.matrix.indptr[1:]
    unused = instance.rates - np.bincount(instance.edge_types, values, instance.types)
    unused = np.where(instance.rates > 0, np.maximum(unused, 0), 1.0)
    offsets = instance.matrix.indptr + np.arange(instance.types + 1)
    masses = np.insert(values[order], ends, unused)
    lengths = apportion(masses, offsets, np.full(instance.types, CIRCLE))
    return Partition(offsets, np.insert(instance.edge_bins[order], ends, DUMMY), lengths)


def shifted_pairs(pieces: Partition, shifts: Int[np.ndarray, " types"]) -> Pairs:
    """For a uniform x, the owner of x and the owner of x + shift, around the circle."""
    types = owners_of(pieces.offsets)
    ends = np.cumsum(pieces.lengths)
    starts = ends - pieces.lengths

    def turned(points: np.ndarray, types: np.ndarray, sign: int) -> np.ndarray:
        return types * CIRCLE + (points + sign * shifts[types]) % CIRCLE

    def owner(points: np.ndarray) -> np.ndarray:
        return pieces.bins[np.searchsorted(ends, points, side="right")]

    # Both choices are constant between cuts. Their number depends on the graph alone.
    cuts = np.sort(np.concatenate([turned(starts, types, 0), turned(starts, types, -1)]))
    lengths = np.diff(cuts, append=ends[-1])
    second = owner(turned(cuts, cuts // CIRCLE, 1))
    return Pairs(2 * pieces.offsets, owner(cuts), second, lengths / CIRCLE)


def opposite_pairs(pieces: Partition) -> Pairs:
    """The owners of two opposite points of the circle."""
    return shifted_pairs(pieces, np.full(len(pieces.offsets) - 1, CIRCLE // 2))


def drawn_pairs(instance: DrawnInstance, shares: Float[np.ndarray, " classes"]) -> Pairs:
    """The pairs of a shift by one piece, when a class spreads its share evenly.

    Neighbours come in random order, so places 0 and 1 stand for any two of them.
    """
    piece, dummy = shares / instance.degrees, 1 - shares
    to_dummy = np.minimum(piece, dummy)
    # The last piece runs into the dummy, then around to the first piece, which may be itself.
    around = piece - to_dummy
    alone = instance.degrees == 1
    return _class_pairs(
        (0, 1, shares - piece + around * ~alone),
        (0, 0, around * alone),
        (0, DUMMY, to_dummy),
        (DUMMY, 0, to_dummy),
        (DUMMY, DUMMY, dummy - to_dummy),
    )


def drawn_opposite_pairs(instance: DrawnInstance, shares: Float[np.ndarray, " classes"]) -> Pairs:
    """`opposite_pairs`, when a class spreads its share evenly."""
    both, one = np.maximum(2 * shares - 1, 0), np.minimum(shares, 1 - shares)
    alone = instance.degrees == 1
    return _class_pairs(
        (0, 1, both * ~alone),
        (0, 0, both * alone),
        (0, DUMMY, one),
        (DUMMY, 0, one),
        (DUMMY, DUMMY, np.maximum(1 - 2 * shares, 0)),
    )


def _class_pairs(*rows: tuple[int, int, Float[np.ndarray, " classes"]]) -> Pairs:
    first, second, probabilities = zip(*rows, strict=True)
    classes = len(probabilities[0])
    offsets = len(first) * np.arange(classes + 1)
    flat = np.stack(probabilities, axis=1).ravel()
    return Pairs(offsets, np.tile(first, classes), np.tile(second, classes), flat)


def pair_table(pairs: Pairs) -> PairTable:
    """Tabulate `pairs` for `step`."""
    offsets, keep, other = alias_table(pairs.probabilities, pairs.offsets)
    own = np.column_stack([pairs.first, pairs.second])
    return PairTable(offsets, np.column_stack([keep.astype(np.int64) - 1, own, own[other]]))


def draw(table: PairTable, arrival: Arrival) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """A random pair of the arrival's type. It reads both of the arrival's random words."""
    cells = table.rows.ravel()
    start = take(table.offsets, arrival.type)
    row = 5 * (start + below(arrival._bits[0], take(table.offsets, arrival.type + 1) - start))
    kept = (arrival._bits[1] >> 1).astype(jnp.int32) <= take(cells, row)
    pair = row + jnp.where(kept, 1, 3)
    return take(cells, pair), take(cells, pair + 1)


def step(table: PairTable, state: None, arrival: Arrival) -> tuple[None, Array]:
    first, second = draw(table, arrival)
    if isinstance(arrival, DrawnArrival):
        head = arrival._drawn.head
        first, second = (jnp.where(p == DUMMY, DUMMY, head[p]) for p in (first, second))
    return state, jnp.where(arrival.is_free(first), first, second)


STEP = PaddedStep(step)
