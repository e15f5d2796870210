"""The balanced flow as a weight on each bin, in proportion to which every type splits its rate.

A sweep is two sums over neighbours. It moves each weight towards load ** -sharpness, which gives
the exact flow as the sharpness grows. But a sharper weight has further to go when its load jumps,
so the sharpness follows the number of sweeps.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import Table, narrowed
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.sampling.balanced_edges import FIRST_SWEEPS
from jaxmatch.policies.sampling.ordered_sums import (
    LOG_ZERO,
    MAX_LOG,
    OCTAVE,
    Levels,
    levels_of,
    log_sums,
    padded_sides,
)
from jaxmatch.runtime.programs import program

# The heavy-ball method, in eighths. It is stable while PULL < 2 (8 + MOMENTUM).
PULL, MOMENTUM = 22, 5
MAX_ERROR = 3 * OCTAVE  # A bin with next to no load would otherwise leap past all the others.
State = tuple[Int[Array, "*bins"], Int[Array, "*bins"]]
"""The logarithm of each weight, and its last change."""


class Weights(NamedTuple):
    """Rates and weights are logarithms, as `log_sums` takes them."""

    of_types: Levels
    of_bins: Levels
    rates: Int[Table, " types+1"]
    softness: Float[Table, ""]
    sweeps: Int[Table, ""]
    first: Int[Table, " bins+1"]

    @classmethod
    def of(cls, instance: Instance, sweeps: int) -> "Weights":
        graph, rates = instance.matrix, instance.rates * instance.bins / instance.rates.sum()
        logs = np.log2(rates, where=rates > 0, out=np.full(len(rates), LOG_ZERO / OCTAVE))
        # Every load lies within so many octaves of 1, and its weight must fit.
        octaves = math.log2(instance.bins / rates[rates > 0].min() + instance.bins)
        sharpness = min(_sharpness(instance, sweeps), MAX_LOG / OCTAVE / octaves)
        weights = cls(
            levels_of(graph),
            levels_of(sp.csr_array(graph.T)),
            np.append(np.rint(logs * OCTAVE), [LOG_ZERO]).astype(np.int32),
            np.asarray(1 / sharpness, np.float32),
            np.asarray(sweeps),
            np.zeros(instance.bins + 1, np.int32),
        )
        sizes = size_class([instance])
        warming = narrowed(weights._replace(sweeps=np.asarray(FIRST_SWEEPS))).padded(sizes)
        first = _first_weights(warming, padded(instance.capacities > 0, sizes.bins), quick=True)
        return weights._replace(first=np.asarray(first)[: instance.bins + 1])

    def padded(self, sizes: SizeClass) -> "Weights":
        """The padding has no rate and is never free, so its rows are zeros like the last."""
        return Weights(
            *padded_sides(self.of_types, self.of_bins, sizes),
            padded(self.rates, sizes.types + 1, fill=LOG_ZERO),
            self.softness,
            self.sweeps,
            padded(self.first, sizes.bins + 1),
        )

    def start(self) -> State:
        return jnp.asarray(self.first), jnp.zeros_like(self.first)

    def step(self, state: State, arrival: Arrival) -> tuple[State, Array]:
        state = reweigh(self, state, arrival.free_bins)
        return state, arrival.best(_log_race, state, among="free")[0]


def usual_sweeps(instance: Instance) -> int:
    """Enough, by measurement, to misplace about 1% of the rate or less.

    An arrival changes more among fewer bins or under uneven rates, and a change spreads more
    slowly along fewer edges.
    """
    degree = max(instance.edges / instance.bins, 1)
    even = max(80 / math.sqrt(instance.bins), 12 / math.sqrt(degree), 3)
    return min(math.ceil(round(even * _unevenness(instance), 6)), 32)


def _sharpness(instance: Instance, sweeps: int) -> float:
    usual = max(600, 20 * math.sqrt(instance.bins)) / _unevenness(instance)
    return max(usual * sweeps / usual_sweeps(instance), 250)


def _unevenness(instance: Instance) -> float:
    return math.sqrt(np.mean((instance.rates / instance.rates.mean()) ** 2))


@functools.partial(over_sequences, axis=-1)
def reweigh(tables: Weights, state: State, free: Bool[Array, "bins sequences"]) -> State:
    """The weights after some sweeps over the `free` bins."""
    free, rates = jnp.pad(free, ((0, 1), (0, 0))), jnp.asarray(tables.rates)[:, None]

    def sweep(_: Array, state: State) -> State:
        weights, change = state
        totals = log_sums(tables.of_types, jnp.where(free, weights, LOG_ZERO))
        offers = jnp.where(rates > LOG_ZERO, rates - totals, LOG_ZERO)
        loads = weights + log_sums(tables.of_bins, offers)
        error = loads + (weights.astype(jnp.float32) * tables.softness).astype(jnp.int32)
        change = (MOMENTUM * change - PULL * jnp.clip(error, -MAX_ERROR, MAX_ERROR)) >> 3
        change = jnp.where(free, change, 0)
        return jnp.clip(weights + change, -MAX_LOG, MAX_LOG), change

    return lax.fori_loop(jnp.int32(0), tables.sweeps, sweep, state)


def settled(state: State) -> Int[Array, "*bins"]:
    """The weights to follow. A sweep overshoots on purpose, so half of the last is taken back."""
    return state[0] - (state[1] >> 1)


@program()
def _first_weights(tables: Weights, free: Bool[Table, " bins"]) -> Int[Array, " bins+1"]:
    return settled(reweigh(tables, tables.start(), free))


def _log_race(candidates: Candidates, state: State) -> Array:
    """`race_score`, in logarithms."""
    logs = (jnp.log2(-jnp.log(candidates.uniforms)) * OCTAVE).astype(jnp.int32)
    weights, change = (part[candidates.bins] for part in state)
    return -jnp.float32(logs - settled((weights, change)))
