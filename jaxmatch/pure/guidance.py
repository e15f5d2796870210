"""The statistics f, and the policies that follow them, with no work on the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.common.errors import InputError, is_traced
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import sample_batch
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.problem import Problem
from jaxmatch.engine.segments import segments_of
from jaxmatch.guides.choice import Guide
from jaxmatch.guides.statistics import Statistics, within_rates
from jaxmatch.models.registry import model_named
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.policies.registry import built_in, table_builders
from jaxmatch.pure.inputs import listed, per_item, shardable, words_of
from jaxmatch.pure.regimes import checked, has_rates
from jaxmatch.runtime.backend import per_platform


def statistics(problem: Problem, keys: Array) -> Float[Array, " edges"]:
    """f: the mean number of arrivals that an optimum sends along each edge, with random ties.

    Each of `keys` gives one sequence, independent of the one that `sample` draws from that key.
    The edges are in the instance's order, followed by zeros up to `problem.edges`.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> f = jm.pure.statistics(problem, jax.random.split(jax.random.key(0), 2000))
        >>> np.allclose(f[:3], [0.25, 0.75, 0.75], atol=0.15)  # Type 0 mostly takes bin 1.
        True
    """
    listed(problem, "pure.statistics")
    axes = 1 + (getattr(keys, "dtype", None) == np.uint32)
    if not hasattr(keys, "dtype") or keys.ndim != axes or not len(keys):
        raise InputError(
            "pure.statistics takes one key for each sequence; give jax.random.split(key, count)."
        )
    return _statistics(problem, keys)


def guided(problem: Problem, policy: str, f: Any) -> Player:
    """The player of a built-in `policy` that follows `f` under the problem's rates.

    `f` is what `statistics` gave, or any fractional matching with a value for each edge. A bad one
    is refused. If it is traced and cannot be, the player's values are NaN.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> player = jm.pure.guided(problem, "suggested", np.array([0.0, 1.0, 1.0]))
        >>> jm.pure.rollout(problem, player, jnp.array([0, 1]), jax.random.key(0)).bins.tolist()
        [1, 0]
    """
    listed(problem, "pure.guided")
    builders = table_builders()
    if not isinstance(policy, str) or policy.removesuffix(SUFFIX) not in builders:
        raise InputError(
            f"pure.guided cannot build {policy!r}. Name one of {', '.join(builders)}, with no "
            f"options and with or without {SUFFIX}, or use pure.prepare on the host."
        )
    graph: Any = problem.graph
    for name in graph.models:
        if name not in built_in(policy).models:
            raise InputError(f"{policy!r} is not built for {model_named(name).meaning}.")
    values = f.values if isinstance(f, Statistics) else f
    values, valid = per_item(values, graph.offsets[-1], problem.edges, "values of f", "edge", True)
    if not is_traced(valid) and not valid:
        raise InputError(
            "f has a value that is negative or not finite, or lies past the last edge. "
            "Give what pure.statistics returned for this graph."
        )
    tables = _builder(builders[policy.removesuffix(SUFFIX)])(problem, jnp.where(valid, values, 0))
    if policy.endswith(SUFFIX):
        only_fills = all(model_named(name).only_fills for name in graph.models)
        tables = tables, graph.empty if only_fills else None
    # `rollout` gives NaN for a player whose checksum is not its graph's.
    checksum = jnp.where(valid & has_rates(problem), graph.counts.checksum, ~graph.counts.checksum)
    rule = built_in(policy)
    return Player(tables, checksum, rule.start, rule.step, (graph.bins, graph.max_degree))


def _guide(problem: Problem, values: Float[Array, " edges"]) -> Guide:
    """`values` on the problem's graph. The padded edges go to one more type, of rate 0."""
    graph: Any = problem.graph
    offsets = jnp.append(graph.offsets[: problem.types + 1], jnp.int32(problem.edges))
    rates = jnp.pad(jnp.nan_to_num(problem.sampler.types.rates), (0, 1))
    return Guide(offsets, graph.neighbours[: problem.edges], rates, values)


def _estimate(problem: Problem, keys: Array) -> Float[Array, " edges"]:
    arrivals, ties = (
        jax.vmap(functools.partial(words_of, purpose=purpose))(keys)
        for purpose in (Purpose.STATISTICS, Purpose.TIES)
    )
    _, uses = problem.optimum.values_and_uses(sample_batch(problem.sampler, arrivals), ties)
    guide = _guide(problem, uses[: problem.edges].astype(jnp.float32))
    by_type = segments_of(guide.offsets, problem.edges)
    return checked(problem, within_rates(by_type, guide.values, guide.rates, len(keys)))


_statistics = shardable(per_platform(lambda: jax.jit(lambda *arguments: _estimate(*arguments))))


@functools.cache
def _builder(from_guide: Callable[[Guide], Any]) -> Callable[..., Any]:
    return shardable(jax.jit(lambda problem, values: from_guide(_guide(problem, values))))
