"""The states of bins under free disposal or budgets, where the room left does not tell all."""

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

State = tuple[int, ...]
"""In units: a bin's money and room, or `ENDLESS` less each weight held. More is always better."""
Rule = Callable[[State, int], tuple[State, int]]
"""From a state and a weight to the next state and the gain."""


class Holdings(NamedTuple):
    """Each bin's states, numbered upwards, and what each edge does to each."""

    states: Amount
    after: Int[Table, "edges digits"]
    gains: Float[Table, "edges digits"]

    def digits(self, occupancy: Occupancy, room: Array, last: Table) -> Int[Array, " bins"]:
        """The last of each bin's states that has no more left than `occupancy`."""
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


def bin_states(instance: Instance, most_bits: int) -> list[list[State]] | None:
    """The states that each bin can reach, the first one last. None if they are too many."""
    units, found, bits = instance._units.weights, [], 0.0
    live = np.flatnonzero(instance.rates[instance.edge_types] > 0)
    live = live[np.argsort(instance.edge_bins[live], kind="stable")]
    ends = np.searchsorted(instance.edge_bins[live], np.arange(1, instance.bins))
    for bin_, edges in enumerate(np.split(live, ends)):
        (first, rule), weights = _rule_of(instance, bin_), set(units[edges].tolist())
        seen = newest = {first}
        most = min(MAX_BIN_STATES, MAX_CELLS // max(len(first), instance.edges))
        for _ in range(instance.horizon):
            older, newest = newest, set()
            for state in older:
                newest |= {rule(state, weight)[0] for weight in weights} - seen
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


def holdings_of(instance: Instance, states: list[list[State]]) -> Holdings:
    unit, weights, _ = instance._units
    digits = max(map(len, states))
    table = np.zeros((instance.bins, digits, max(len(own[0]) for own in states)), np.int64)
    for bin_, own in enumerate(states):
        table[bin_, : len(own), : len(own[0])] = own
    after, gains = np.zeros((instance.edges, digits), np.int32), np.zeros((instance.edges, digits))
    for edge, bin_ in enumerate(instance.edge_bins):
        rule, own = _rule_of(instance, bin_)[1], states[bin_]
        for digit, state in enumerate(own):
            state, gains[edge, digit] = rule(state, int(weights[edge]))
            after[edge, digit] = max(bisect.bisect_right(own, state) - 1, 0)
    return Holdings(Amount.of(table), after, gains * float(unit))


def _rule_of(instance: Instance, bin_: int) -> tuple[State, Rule]:
    """A bin's first state and its rule. Room for every arrival needs no counting."""
    capacity, budgets = int(instance.capacities[bin_]), instance._units.budgets
    ample = capacity >= instance.horizon

    def pay(state: State, weight: int) -> tuple[State, int]:
        gain = min(weight, state[0])
        money, room = state[0] - gain, state[1] - (not ample)
        return (money, room) if money > 0 and room > 0 else (0, 0), gain

    def replace(state: State, weight: int) -> tuple[State, int]:
        gain = max(weight - (ENDLESS - state[0]), 0)
        return tuple(sorted((state[0] - gain, *state[1:]), reverse=True)), gain

    if budgets is not None:
        first = int(budgets[bin_]), 1 if ample else capacity
        return first if all(first) else (0, 0), pay
    if ample:
        return (0,), lambda state, weight: (state, weight)
    return (ENDLESS,) * capacity or (0,), replace
