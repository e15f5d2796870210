"""Rules that send a type's first arrival along one matching and its second along another.

Each copy of a type keeps its own count, and a failed attempt counts too.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.common.segments import Offsets
from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.arrivals.alias import AliasTable, draw
from jaxmatch.engine.arrivals.bits import as_words, below, threefry
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.sizes import SizeClass, padded, padded_lookups, power_of_two, rounded
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.integral import copies
from jaxmatch.policies.integral.rounding import alternation


class Matchings(NamedTuple):
    """Each sequence draws two matchings by `weights`. Without weights, it takes the first two."""

    weights: AliasTable | None
    matchings: Int[Table, "matchings slots"]
    slot_offsets: Int[Table, "types+1"]
    copy_offsets: Int[Table, "types+1"]
    unseen: Int[Table, " copies"]


class State(NamedTuple):
    matchings: Int[Array, " 2"]
    turn: UInt32[Array, ""]
    seen: Int[Array, " copies"]


def tabulate(
    instance: Instance,
    matchings: Int[np.ndarray, "matchings slots"],
    slot_offsets: Offsets,
    weights: AliasTable | None = None,
) -> Matchings:
    """The tables of `matchings`, whose slots a type's copies share."""
    offsets = copies.copy_offsets(instance)
    return Matchings(weights, matchings, slot_offsets, offsets, np.zeros(offsets[-1], np.int8))


def coloured(instance: Instance, flow: Int[np.ndarray, " edges"]) -> Matchings:
    """Split a flow of at most 2 at each copy and bin into blue edges, tried first, and red ones.

    Colours alternate, with the larger half of each path blue. A copy's only edge is blue.
    """
    offsets = copies.copy_offsets(instance)
    owners, bins, _ = copies.spread(instance, flow)
    matchings = np.full((2, offsets[-1]), -1)
    if owners.size:
        trails, flags = alternation(owners, bins)
        flagged_are_blue = np.bincount(trails, np.where(flags, 1, -1))[trails] >= 0
        red = (flags != flagged_are_blue) & (np.bincount(owners)[owners] == 2)
        matchings[red.astype(int), owners] = bins
    return tabulate(instance, matchings, offsets)


def start(tables: Matchings, key: Array) -> State:
    unseen = jnp.asarray(tables.unseen)
    if tables.weights is None:
        return State(jnp.arange(2, dtype=jnp.int32), jnp.uint32(0), unseen)
    words = as_words(key)
    matchings = draw(tables.weights, threefry(words, jnp.arange(2), 0))
    return State(matchings, threefry(words, 0, 1)[0], unseen)


def step(tables: Matchings, state: State, arrival: Arrival) -> tuple[State, Array]:
    first_copy, rate, copy = copies.join(tables.copy_offsets, arrival)
    seen = take(state.seen, first_copy + copy)
    # A random turn makes a copy's slot in the second matching independent of its first.
    turned = jnp.where(seen == 0, copy, (copy + below(state.turn, rate)) % rate)
    slot = take(tables.slot_offsets, arrival.type) + turned
    usable = (seen < 2) & (slot < take(tables.slot_offsets, arrival.type + 1))
    matching = jnp.where(seen == 0, *state.matchings)
    bin_ = jnp.asarray(tables.matchings)[matching, slot]
    counts = state.seen.at[first_copy + copy].set(jnp.minimum(seen + 1, 2), **IN_RANGE)
    return state._replace(seen=counts), jnp.where(usable, bin_, -1)


def pad(tables: Matchings, sizes: SizeClass) -> Matchings:
    count, slots = tables.matchings.shape
    count = count if tables.weights is None else power_of_two(count, 1024 * sizes.coarse)
    slots = power_of_two(slots, 256) if sizes.coarse else rounded(slots)
    return padded_lookups(tables._replace(matchings=None, unseen=None))._replace(  # type: ignore[arg-type]
        matchings=padded(np.asarray(tables.matchings), count, slots),
        unseen=np.zeros(power_of_two(len(tables.unseen), 256), np.int8),
    )
