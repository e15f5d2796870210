"""Algorithm 1 of Manshadi, Oveis Gharan and Saberi.

Each sequence draws two matchings from the decomposition of f. A type's first arrival tries its
bin in the first matching, and its second arrival the one in the second. A type of rate r counts
as r copies, each with its own count, which share the type's slots in the matchings.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.arrivals.alias import AliasTable, alias_table, draw
from jaxmatch.arrivals.bits import as_words, below, threefry
from jaxmatch.offline.decomposition import decompose
from jaxmatch.online.arrival import Arrival
from jaxmatch.online.briefing import Briefing
from jaxmatch.online.policy import Policy
from jaxmatch.segments import offsets_of
from jaxmatch.tables import IN_RANGE, Table, take


class Tables(NamedTuple):
    weights: AliasTable
    matchings: Int[Table, "matchings slots"]
    slot_offsets: Int[Table, "types+1"]
    copy_offsets: Int[Table, "types+1"]
    unseen: Int[Table, " copies"]


class State(NamedTuple):
    matchings: Int[Array, " 2"]
    turn: UInt32[Array, ""]
    seen: Int[Array, " copies"]


def prepare(briefing: Briefing) -> Tables:
    mixture = briefing._once(decompose, lambda: decompose(briefing.statistics))
    weights = alias_table(mixture.weights)
    # Rows are padded like the weights, to a power of two, so that similar runs share a program.
    matchings = np.pad(mixture.matchings, ((0, len(weights.keep) - len(mixture.weights)), (0, 0)))
    # A type of rate 0 can still come, under a wrong forecast or in a log.
    copies = offsets_of(np.maximum(np.round(briefing.instance.rates), 1).astype(int))
    return Tables(weights, matchings, mixture.offsets, copies, np.zeros(copies[-1], np.int8))


def start(tables: Tables, key: Array) -> State:
    words = as_words(key)
    matchings = draw(tables.weights, threefry(words, jnp.arange(2), 0))
    return State(matchings, threefry(words, 0, 1)[0], jnp.asarray(tables.unseen))


def step(tables: Tables, state: State, arrival: Arrival) -> tuple[State, Array]:
    first_copy, first_slot = (
        take(offsets, arrival.type) for offsets in (tables.copy_offsets, tables.slot_offsets)
    )
    rate = take(tables.copy_offsets, arrival.type + 1) - first_copy
    copy = below(arrival._bits[0], rate)
    seen = take(state.seen, first_copy + copy)
    # A random turn makes a copy's slot in the second matching independent of its first.
    slot = first_slot + jnp.where(seen == 0, copy, (copy + below(state.turn, rate)) % rate)
    usable = (seen < 2) & (slot < take(tables.slot_offsets, arrival.type + 1))
    matching = jnp.where(seen == 0, *state.matchings)
    bin_ = jnp.asarray(tables.matchings)[matching, slot]
    counts = state.seen.at[first_copy + copy].set(jnp.minimum(seen + 1, 2), **IN_RANGE)
    return state._replace(seen=counts), jnp.where(usable, bin_, -1)


POLICY = Policy(
    "non-adaptive",
    step,
    start,
    prepare,
    needs_integral_rates=True,
    takes_capacities=False,
    takes_drawn=False,
    summary="Two matchings drawn from f, one for a type's first arrival and one for its second.",
    guarantee=0.684,
    citation="Manshadi, Oveis Gharan and Saberi 2012",
)
