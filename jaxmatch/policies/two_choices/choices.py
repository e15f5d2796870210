"""Rules that draw a first and a second bin from a table, and take the first that is free."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.arrivals.alias import alias_table
from jaxmatch.engine.arrivals.bits import below
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.segments import segments_of
from jaxmatch.guides.choice import Guide
from jaxmatch.instances.drawn import DrawnInstance

CIRCLE = 2**36  # Units in one type's interval. Ten million circles still fit an int64.
DUMMY = -1


class Pairs(NamedTuple):
    """Each type's joint distribution of two choices. A choice of `DUMMY` is never free."""

    offsets: Int[Table, "types+1"]
    first: Int[Table, " pairs"]
    second: Int[Table, " pairs"]
    probabilities: Float[Table, " pairs"]


class Partition(NamedTuple):
    """Each type's interval, cut into one piece per neighbour, heaviest first, then the dummy.

    A type's `lengths` sum to its entry of `circles`.
    """

    offsets: Int[Table, "types+1"]
    bins: Int[Table, " edges+types"]
    lengths: Int[Table, " edges+types"]
    circles: Int[Table, " types"]


class PairTable(NamedTuple):
    """`Pairs`, ready to draw from. On a drawn instance, a choice is a place among the neighbours.

    A row is one column of an alias table: its threshold, its own pair and its other pair. Side by
    side, they cost a large graph one cache miss for each draw.
    """

    offsets: Int[Table, "types+1"]
    rows: Int[Table, "pairs 5"]


def partition(guide: Guide) -> Partition:
    """Cut each rate into the guide's values and what they leave over."""
    by_type = segments_of(guide.offsets, len(guide.values))
    xp, types = by_type.xp, by_type.xp.arange(len(guide.rates), dtype=np.int32)
    unused = xp.maximum(guide.rates - by_type.totals(guide.values), 0)
    masses = xp.concatenate([guide.values, xp.where(guide.rates > 0, unused, 1.0)])
    bins = xp.concatenate([guide.bins, xp.full_like(types, DUMMY)])
    lightness = xp.where(bins == DUMMY, 1, -masses)
    order = xp.lexsort((lightness, xp.concatenate([by_type.owners, types])))
    offsets = guide.offsets + xp.arange(len(types) + 1, dtype=np.int32)
    pieces = segments_of(offsets, len(masses))
    circles = pieces.resolution(CIRCLE)
    return Partition(offsets, bins[order], pieces.apportion(masses[order], circles), circles)


def shifted_pairs(pieces: Partition, shifts: Int[Table, " types"]) -> Pairs:
    """For a uniform x, the owner of x and the owner of x + shift, around the circle."""
    old = segments_of(pieces.offsets, len(pieces.bins))
    new = segments_of(2 * pieces.offsets, 2 * len(pieces.bins))
    xp, circle, shift = old.xp, pieces.circles[new.owners], shifts[new.owners]
    starts = old.running_totals(pieces.lengths) - pieces.lengths

    def owner(points: Table) -> Table:
        return pieces.bins[old.locate(pieces.lengths, points, new.owners)]

    # Both choices are constant between cuts. Their number depends on the graph alone.
    cuts = new.sort(xp.stack([starts, starts - shifts[old.owners]], axis=1).ravel() % circle)
    is_last = xp.arange(1, len(cuts) + 1) == new.offsets[new.owners + 1]
    lengths = xp.where(is_last, circle, xp.roll(cuts, -1)) - cuts
    return Pairs(new.offsets, owner(cuts), owner((cuts + shift) % circle), lengths / circle)


def opposite_pairs(pieces: Partition) -> Pairs:
    """The owners of two opposite points of the circle."""
    return shifted_pairs(pieces, pieces.circles // 2)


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
    xp = keep.__array_namespace__()
    own = xp.column_stack([pairs.first, pairs.second])
    return PairTable(offsets, xp.column_stack([(keep - 1).astype(np.int32), own, own[other]]))


def draw(table: PairTable, arrival: Arrival) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """A random pair of the arrival's type. It reads both of the arrival's random words."""
    cells = table.rows.ravel()
    start = take(table.offsets, arrival.type)
    row = 5 * (start + below(arrival.bits[0], take(table.offsets, arrival.type + 1) - start))
    kept = (arrival.bits[1] >> 1).astype(jnp.int32) <= take(cells, row)
    pair = row + jnp.where(kept, 1, 3)
    return take(cells, pair), take(cells, pair + 1)


def step(table: PairTable, state: None, arrival: Arrival) -> tuple[None, Array]:
    first, second = draw(table, arrival)
    if not arrival.has("edges"):
        head = arrival.first_neighbours
        first, second = (jnp.where(p == DUMMY, DUMMY, head[p]) for p in (first, second))
    return state, jnp.where(arrival.is_free(first), first, second)
