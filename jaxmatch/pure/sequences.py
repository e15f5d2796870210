"""Sampling, solving and playing a whole sequence."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrivals.bits import Purpose, Words
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals, sample_batch
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.columns import in_groups
from jaxmatch.engine.cpu.optimum import GAVE_UP
from jaxmatch.engine.offline.optimum import ListedOptimum, Optimum
from jaxmatch.engine.online.gaps import rollout_with_gaps
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Outcome
from jaxmatch.engine.problem import Problem
from jaxmatch.models.registry import model_named
from jaxmatch.pure.inputs import (
    as_arrivals,
    known,
    listed,
    shardable,
    single,
    within_horizon,
    words_of,
)
from jaxmatch.pure.regimes import checked


class Played(NamedTuple):
    """What a policy did on one sequence.

    Attributes:
        value: What it earned.
        bins: The bin that each arrival took, or -1, as when its offer failed. Under disposal it may
            have been dropped later.
        illegal: How many of its picks were not neighbours. Those arrivals are lost.
        matched: How many arrivals took a place. One that replaces another does not count.
    """

    value: Float[Array, ""]
    bins: Int[Array, " steps"]
    illegal: Int[Array, ""]
    matched: Int[Array, ""]


_sample = shardable(over_sequences(sample_batch, axis=-1))


@shardable
@functools.partial(over_sequences, axis=-1)
def _solve(optimum: Optimum, arrivals: Arrivals) -> Earned:
    return optimum.values(arrivals)


@shardable
@functools.partial(over_sequences, axis=-1)
def _match(optimum: ListedOptimum, types: Int[Array, "steps sequences"], ties: Words) -> Array:
    # The sliced solver packs sequences into words, and breaks ties by the key of a word's first.
    # With a word for each, a matching depends on its own key, whatever is mapped beside it.
    group, word = optimum.footprint.group, optimum.footprint.block
    if word == 1:
        return optimum.matching(types, ties)

    def apart(some: tuple[Array, Words]) -> Array:
        return optimum.matching(*jax.tree.map(lambda a: a.repeat(word, axis=-1), some))[:, ::word]

    return in_groups(apart, (types, ties), group // word, fill=NO_ARRIVAL)


@shardable
@functools.partial(over_sequences, axis=-1)
def _play(shared: tuple[Graph, Player, Array], arrivals: Arrivals, keys: Words) -> Outcome:
    graph, player, horizon = shared
    return rollout_with_gaps(graph, player, arrivals, horizon, keys)


def sample(problem: Problem, key: Array) -> Arrivals:
    """One sequence. Its `types` have the padded length `problem.steps`, with -1 for nobody.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> arrivals = jm.pure.sample(problem, jax.random.key(0))
        >>> int((arrivals.types >= 0).sum())
        2
    """
    single(problem)
    return _sample(problem.sampler, words_of(key, Purpose.ARRIVALS))


def optimum(problem: Problem, arrivals: Arrivals | Any) -> Float[Array, ""]:
    """The value of the best offline matching of `arrivals`, or of a bare array of type ids.

    Under budgets, durations or chances it is the LP bound, or NaN if that cannot be certified. An
    id that is not a type counts as nobody.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> float(jm.pure.optimum(problem, jnp.array([1, 1])))  # Type 1 has only one bin.
        1.0
    """
    single(problem)
    arrivals = known(problem, as_arrivals(arrivals, 1))
    in_time = within_horizon(problem, arrivals)
    if not problem.graph.rule.is_timed:
        arrivals = arrivals._replace(times=None)
    best = _solve(problem.optimum, arrivals)
    is_known = in_time & (best.matched != GAVE_UP)
    return checked(problem, jnp.where(is_known, best.real(problem.graph.unit), jnp.nan))


def matching(problem: Problem, arrivals: Arrivals | Any, key: Array) -> Int[Array, " steps"]:
    """The bin of each arrival in a best offline matching, or -1. `key` breaks the ties.

    Of the arrivals of one type, the earliest are the ones matched.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> jm.pure.matching(problem, jnp.array([0, 1]), jax.random.key(0)).tolist()
        [1, 0]
    """
    listed(problem, "pure.matching")
    for name in problem.graph.models:
        if reason := model_named(name).bound:
            raise InputError(reason)
    types, ties = known(problem, as_arrivals(arrivals, 1)).types, words_of(key, Purpose.TIES)
    return _match(problem.optimum, types, ties) if len(types) else types


def rollout(problem: Problem, player: Player, arrivals: Arrivals | Any, key: Array) -> Played:
    """Play `arrivals`, or a bare array of type ids. `key` drives the policy's own draws.

    It also draws any random durations and coins, which are the same for every player.

    A player's tables describe one graph. On another, the call is refused; under a JAX
    transformation, where it cannot be, the value is NaN.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem, player = jm.pure.problem(graph), jm.pure.prepare(graph, "greedy")
        >>> jm.pure.rollout(problem, player, jnp.array([0, 1]), jax.random.key(0)).bins.tolist()
        [0, -1]
    """
    single(problem)
    if not isinstance(player, Player):
        raise InputError(f"Got {player!r} in the place of a player. Build one with pure.prepare.")
    if jnp.ndim(player.checksum if player.checksum is not None else 0):
        raise InputError("This player is a stack. Map it beside its problems with jax.vmap.")
    fits = player.checksum is None or player.checksum == problem.graph.counts.checksum
    larger = player.shape is not None and player.shape[0] > problem.bins
    if larger or not (isinstance(fits, jax.core.Tracer) or fits):
        raise InputError(
            "The player was prepared on another graph, or on a stack. Prepare it on this problem's "
            "instance; for pure.stack(instances), use pure.prepare(instances, policy)."
        )
    arrivals = known(problem, as_arrivals(arrivals, 1))
    if not len(arrivals.types):
        return Played(jnp.float32(0), arrivals.types, jnp.int32(0), jnp.int32(0))
    fits &= within_horizon(problem, arrivals)
    shared = problem.graph, lax.stop_gradient(player), problem.sampler.horizon
    outcome = _play(shared, arrivals, words_of(key, Purpose.POLICY))
    value = checked(problem, jnp.where(fits, outcome.earned.real(problem.graph.unit), jnp.nan))
    return Played(value, jnp.where(fits, outcome.bins, -1), outcome.illegal, outcome.earned.matched)
