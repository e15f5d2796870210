"""The gradient of E[ALG] with respect to the offsets of `contention`, from one pass each way.

In training, an arrival takes free neighbour z with a probability π(z) in proportion to
cost(z)^(-1/TEMPERATURE), and also draws the runner-up that it would take without z.

Remove one place from a bin, and nothing changes until the arrival that fills that bin. It takes
its runner-up, which is now the bin that is one place short, or it is lost. So one backward pass
gives m(z), whether a place of z is worth a match, for every bin at every step. The gradient of
a step is then

    Σ π(z) π(z') · m(z' after z is taken) · ∇(logit(z) - logit(z'))   over all z ≠ z'.

This is unbiased when the costs depend on time alone. Costs that follow the occupancy are taken
as they came, so their response to a removed place is left out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.arrivals.bits import Words, sequence_keys, threefry, unit_interval
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.graphs import ListedGraph
from jaxmatch.engine.online.rollout import Position, advance, begin
from jaxmatch.policies.priced import contention
from jaxmatch.policies.priced.contention import KNOTS, State, Tables

TEMPERATURE = 0.1


class Choice(NamedTuple):
    """One arrival's pick and runner-up, each -1 for none.

    Attributes:
        weight: Has the mean 1 - π(first), which undoes drawing `second` without replacement.
        fills: Whether the pick took its bin's last place.
        time: When the costs were computed.
    """

    first: Int[Array, "..."]
    second: Int[Array, "..."]
    weight: Float[Array, "..."]
    fills: Bool[Array, "..."]
    time: Float[Array, "..."]


class Gradient(NamedTuple):
    """An estimate from one batch, with the sums from which the next baseline is made.

    Attributes:
        offsets: The gradient of the mean number of matches.
        worth: The sum of m over each bin's turns as runner-up, near each knot.
        turns: The number of those turns.
    """

    offsets: Float[Array, "knots bins"]
    worth: Float[Array, "knots bins"]
    turns: Float[Array, "knots bins"]


class Entry(NamedTuple):
    """A bin in a race that the least `key` wins."""

    key: Float[Array, ""]
    bin: Int[Array, ""]


@jax.jit
def estimate_gradient(
    tables: Tables,
    graph: ListedGraph,
    arrivals: Arrivals,
    root: UInt32[Table, " 2"],
    first: int,
    baseline: Float[Table, "knots bins"],
) -> Gradient:
    """Estimate the gradient on one batch. A `baseline` near the mean of m only lowers variance."""
    size = arrivals.types.shape[1]
    keys = sequence_keys(jnp.asarray(root), first + jnp.arange(size, dtype=jnp.int32))
    choices = jax.vmap(_choices, (None, None, 1, 0), 1)(tables, graph, arrivals, keys)
    worth = jax.vmap(_runner_up_worth, (1, None), 1)(choices, graph.bins)
    picks, runners_up = jnp.maximum(choices.first, 0), jnp.maximum(choices.second, 0)
    near = jnp.stack(contention.knot_weights(choices.time), axis=-1)

    def by_bin(bins: Array, values: Array) -> Array:
        totals = jnp.zeros((graph.bins, KNOTS), jnp.float32)
        return totals.at[bins].add(near * values[..., None], **IN_RANGE).T

    # Anything symmetric in the pair cancels in the mean.
    usual = (near * (take(baseline.T, picks) + take(baseline.T, runners_up))).sum(axis=-1) / 2
    contested = (choices.second >= 0).astype(jnp.float32)
    push = contested * choices.weight * (worth - usual) / (TEMPERATURE * size)
    return Gradient(
        by_bin(runners_up, push) - by_bin(picks, push),
        by_bin(runners_up, contested * worth),
        by_bin(runners_up, contested),
    )


def _choices(tables: Tables, graph: ListedGraph, arrivals: Arrivals, key: Words) -> Choice:
    steps = len(arrivals.types)

    def one_step(position: Position, now: tuple[Array, Arrivals]) -> tuple[Position, Choice]:
        index, event = now
        if event.times is None:
            event = event._replace(times=index.astype(jnp.float32) / steps)
        (state, occupancy), bin_, _ = advance(
            _soft_step, tables, graph, position, event, index, key
        )
        state, second, weight = state
        second = jnp.where(bin_ >= 0, second, -1)
        fills = (bin_ >= 0) & ~occupancy.is_free(bin_)
        return Position(state, occupancy), Choice(bin_, second, weight, fills, state.time)

    position = begin(contention.start, tables, graph, key)
    return lax.scan(one_step, position, (jnp.arange(steps, dtype=jnp.int32), arrivals))[1]


def _soft_step(
    tables: Tables, state: State, arrival: Arrival
) -> tuple[tuple[State, Array, Array], Array]:
    """A race of exponential clocks, in logarithms: z rings at a rate in proportion to π(z)."""
    state = contention.refreshed(tables, state, arrival)

    def slowness(bins: Array) -> Array:
        costs = contention.costs_of(tables, state, arrival, bins)
        return jnp.log(jnp.clip(costs, 1e-30, 1e30)) / TEMPERATURE

    def visit(
        leaders: tuple[Entry, Entry], bins: Array, edges: Array, free: Array
    ) -> tuple[Entry, Entry]:
        clocks = -jnp.log(unit_interval(threefry(arrival._bits, bins, 0)[0]))
        keys = jnp.where(free, slowness(bins) + jnp.log(clocks), jnp.inf)
        best = _leader(keys, bins)
        next_best = _leader(jnp.where(bins == best.bin, jnp.inf, keys), bins)
        winner, loser = _in_order(leaders[0], best)
        return winner, _in_order(loser, _in_order(leaders[1], next_best)[0])[0]

    nobody = Entry(jnp.float32(jnp.inf), jnp.int32(-1))
    first, second = arrival._fold(visit, (nobody, nobody))
    # The chance that the winner's clock, set again, stays silent until the runner-up's rings.
    own = slowness(jnp.maximum(first.bin, 0))
    weight = jnp.where(
        second.bin >= 0, jnp.exp(jnp.exp(first.key - own) - jnp.exp(second.key - own)), 0
    )
    return (state, second.bin, weight), first.bin


def _leader(keys: Float[Array, " chunk"], bins: Int[Array, " chunk"]) -> Entry:
    least = keys.min()
    return Entry(least, jnp.where((keys == least) & (least < jnp.inf), bins, -1).max())


def _in_order(one: Entry, other: Entry) -> tuple[Entry, Entry]:
    swap = other.key < one.key
    return jax.tree.map(lambda a, b: jnp.where(swap, b, a), (one, other), (other, one))


def _runner_up_worth(choices: Choice, bins: int) -> Float[Array, " steps"]:
    """m of each step's runner-up, just after that step. Slot 0 is a lost arrival, worth 1."""

    def back(worth: Array, choice: Choice) -> tuple[Array, Array]:
        passed_on = take(worth, choice.second + 1)
        slot = jnp.where(choice.fills, choice.first + 1, bins + 1)
        return worth.at[slot].set(passed_on, **IN_RANGE), passed_on

    at_the_end = jnp.zeros(bins + 2, jnp.float32).at[0].set(1)
    return lax.scan(back, at_the_end, choices, reverse=True)[1]
