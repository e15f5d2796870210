"""The states of a bin in the dynamic program, under free disposal or budgets.

The room left does not describe such a bin: the weights that it holds, or its money, matter too. So
the states that each bin can reach are enumerated breadth-first, and numbered in sorted order. That
number is the bin's digit in the state of the whole program.
"""

import bisect
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.amounts import ENDLESS, Amount
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.instances.instance import Instance

MAX_BIN_STATES = 4096
MAX_CELLS = 2**22  # States of one bin × its places, or × the instance's edges.

BinState = tuple[int, ...]
"""Under budgets, (money left, room left). Under disposal, `ENDLESS` − weight for each place.

Amounts are in the instance's unit. In both forms, a larger entry can only earn more.
"""
Transition = Callable[[BinState, int], tuple[BinState, int]]
"""From a state and a weight to the next state and the gain."""


class Holdings(NamedTuple):
    """Each bin's sorted states, and by edge and digit, the next digit and the gain of a match."""

    states: Amount
    after: Int[Table, "edges digits"]
    gains: Float[Table, "edges digits"]

    def digits(self, occupancy: Occupancy, room: Array, last: Table) -> Int[Array, " bins"]:
        """Each bin's digit: its highest state, up to `last`, with no more left than `occupancy`."""
        if occupancy.held is not None:
            left = Amount.of(ENDLESS).minus(occupancy.held)
        else:
            places = Amount(jnp.zeros_like(room), room.astype(jnp.uint32))
            left = jax.tree.map(lambda *parts: jnp.stack(parts, 1), occupancy.budget, places)
        left = jax.tree.map(lambda part: part[:, None, : self.states.low.shape[2]], left)
        numbers = jnp.arange(self.states.low.shape[1], dtype=jnp.int32)
        within = ~left.below(self.states).any(axis=2) & (numbers <= last[:, None])
        return (numbers * within).max(axis=1)


def has_holdings(instance: Instance) -> bool:
    return instance.weights is not None and (instance.disposal or instance.budgets is not None)


def bin_states(instance: Instance, most_bits: int) -> list[list[BinState]] | None:
    """Each bin's reachable states, sorted with the initial one last. None if too many."""
    units, found, bits = instance._units.weights, [], 0.0
    live = np.flatnonzero(instance.rates[instance.edge_types] > 0)
    live = live[np.argsort(instance.edge_bins[live], kind="stable")]
    ends = np.searchsorted(instance.edge_bins[live], np.arange(1, instance.bins))
    for bin_, edges in enumerate(np.split(live, ends)):
        (first, transition), weights = _transition_of(instance, bin_), set(units[edges].tolist())
        seen = newest = {first}
        most = min(MAX_BIN_STATES, MAX_CELLS // max(len(first), instance.edges))
        for _ in range(instance.horizon):
            older, newest = newest, set()
            for state in older:
                newest |= {transition(state, weight)[0] for weight in weights} - seen
                if len(seen) + len(newest) > most:
                    return None
            if not newest:
                break
            seen = seen | newest
        found.append(sorted(seen))
        bits += np.log2(len(seen))
        if bits > most_bits:
            return None
    return found


def holdings_of(instance: Instance, states: list[list[BinState]]) -> Holdings:
    unit, weights, _ = instance._units
    digits = max(map(len, states))
    table = np.zeros((instance.bins, digits, max(len(own[0]) for own in states)), np.int64)
    for bin_, own in enumerate(states):
        table[bin_, : len(own), : len(own[0])] = own
    after, gains = np.zeros((instance.edges, digits), np.int32), np.zeros((instance.edges, digits))
    for edge, bin_ in enumerate(instance.edge_bins):
        transition, own = _transition_of(instance, bin_)[1], states[bin_]
        for digit, state in enumerate(own):
            state, gains[edge, digit] = transition(state, int(weights[edge]))
            after[edge, digit] = max(bisect.bisect_right(own, state) - 1, 0)
    return Holdings(Amount.of(table), after, gains * float(unit))


def _transition_of(instance: Instance, bin_: int) -> tuple[BinState, Transition]:
    """A bin's initial state and its transition. Room is not tracked if it can never run out."""
    capacity, budgets = int(instance.capacities[bin_]), instance._units.budgets
    ample = capacity >= instance.horizon

    def pay(state: BinState, weight: int) -> tuple[BinState, int]:
        gain = min(weight, state[0])
        money, room = state[0] - gain, state[1] - (not ample)
        return (money, room) if money > 0 and room > 0 else (0, 0), gain

    def replace(state: BinState, weight: int) -> tuple[BinState, int]:
        gain = max(weight - (ENDLESS - state[0]), 0)
        return tuple(sorted((state[0] - gain, *state[1:]), reverse=True)), gain

    if budgets is not None:
        first = int(budgets[bin_]), 1 if ample else capacity
        return first if all(first) else (0, 0), pay
    if ample:
        return (0,), lambda state, weight: (state, weight)
    return (ENDLESS,) * capacity if capacity else (0,), replace
