"""The engine's functions on a numbered batch of sequences, compiled once for each size class."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int, UInt32

from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words, sequence_keys
from jaxmatch.engine.arrivals.sampling import Arrivals, Sampler, sample_batch
from jaxmatch.engine.choice import plays_serially
from jaxmatch.engine.cpu.optimum import SerialListed, SerialOptimum
from jaxmatch.engine.cpu.rollout import rollout_serially
from jaxmatch.engine.cpu.ties import SerialTies
from jaxmatch.engine.offline.optimum import ListedOptimum, Optimum
from jaxmatch.engine.online.gaps import rollout_with_gaps
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Outcome, rollout_batch
from jaxmatch.runtime.programs import program

Root = UInt32[Table, " 2"]


def numbered_keys(root: Root, first: int, size: int) -> Words:
    """The keys of `size` sequences, from the number `first`."""
    return sequence_keys(jnp.asarray(root), first + jnp.arange(size, dtype=jnp.int32))


@program("size")
def sample(sampler: Sampler, root: Root, start: int, stop: int, size: int) -> Arrivals:
    """Sequences `start` to `stop`, padded to `size` with empty ones."""
    return sample_batch(sampler, numbered_keys(root, start, size), jnp.arange(size) < stop - start)


@program()
def solve(optimum: Optimum | SerialOptimum, arrivals: Arrivals) -> Earned:
    """The value of each optimum."""
    return optimum.values(arrivals)


@program()
def solve_with_ties(
    optimum: Optimum, arrivals: Arrivals, root: Root, first: int
) -> tuple[Earned, Int[Array, "..."]]:
    """The values, and how often the optima use each edge when ties are broken at random."""
    return optimum.values_and_uses(arrivals, numbered_keys(root, first, arrivals.types.shape[1]))


@program()
def count_uses(
    ties: SerialTies, arrivals: Arrivals, root: Root, first: int, work_limit: Int[Table, ""]
) -> tuple[Int[Array, " edges"], Int[Array, ""]]:
    """How often a serial solver's optima use each edge, and the least work a sequence had left."""
    return ties.uses(arrivals, jnp.asarray(root), jnp.int32(first), jnp.asarray(work_limit))


@program()
def match(
    optimum: ListedOptimum | SerialListed, types: Int[Array, "sequences steps"]
) -> Int[Array, "sequences steps"]:
    """The bin of each arrival in an optimum, or -1."""
    return optimum.matching(types.T).T


@program("record", "gaps")
def play(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    root: Root,
    first: int,
    record: bool = False,
    gaps: bool = False,
) -> Outcome:
    """Run one policy on a batch whose first sequence has the number `first`.

    Only with `gaps` may an empty step come before an arrival.
    """
    keys = numbered_keys(root, first, arrivals.types.shape[1])
    # Only here: a caller's own program may run on any backend, and hold what a kernel cannot.
    if plays_serially(graph, player):
        return rollout_serially(graph, player, arrivals, horizon, keys, record, gaps)
    outcome = (rollout_with_gaps if gaps else rollout_batch)(graph, player, arrivals, horizon, keys)
    return outcome if record else outcome._replace(bins=None, gains=None)
