"""From instances and policies to pytrees, on the host."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxmatch.common.errors import InputError
from jaxmatch.engine.online.player import Player, pads
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.problem import Problem, make_problems, size_class
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.plans.choice import choose_policy
from jaxmatch.policies.prepared import prepare_tables


def problem(instance: AnyInstance, arrivals: str = "iid") -> Problem:
    """`instance` as a pytree, padded to its size class.

    Args:
        instance: A listed or a drawn instance.
        arrivals: "iid", "poisson" or "shuffled", as in `simulate`.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> problem.bins, int(problem.horizon)  # The padded size, and the true horizon.
        (8, 2)
    """
    return jax.device_put(*make_problems([instance], size_class([instance]), arrivals))


def stack(instances: Iterable[AnyInstance], arrivals: str = "iid") -> Problem:
    """One problem with a leading axis, for `vmap` over instances. All are padded to the largest.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problems = jm.pure.stack([graph, graph.with_horizon(3)])
        >>> problems.horizon.tolist()
        [2, 3]
    """
    instances = _listed(instances)
    return _stacked(make_problems(instances, size_class(instances, stacked=True), arrivals))


def prepare(
    instance: AnyInstance | Iterable[AnyInstance],
    policy: str | Policy,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
) -> Player:
    """A policy and its tables as a pytree, prepared as `simulate` does under the same arguments.

    Several instances give one player with a leading axis, to map beside their `stack`.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem, player = jm.pure.problem(graph), jm.pure.prepare(graph, "greedy")
        >>> played = jm.pure.rollout(problem, player, jnp.array([0, 1]), jax.random.key(0))
        >>> float(played.value)
        1.0
    """
    stacked = isinstance(instance, Iterable) and not isinstance(instance, str | Problem)
    instances: list[Any] = _listed(instance) if stacked else [instance]
    sizes = size_class(instances, stacked)
    problems = make_problems(instances, sizes, arrivals)
    bins, degrees = zip(*(one._exact_shape for one in instances), strict=True)
    players = []
    for one, (_, graph, _) in zip(instances, problems, strict=True):
        chosen = choose_policy(policy, one, "A player")
        tables = prepare_tables(chosen, Briefing(Source(one, arrivals, seed), stat_samples))
        players.append(Player.of(chosen, tables, graph, sizes, (max(bins), max(degrees))))
        if not pads(chosen) and _shapes(players[-1]) != _shapes(players[0]):
            raise InputError(
                f"The tables of {chosen.name!r} differ in shape from one instance to another, so "
                "they cannot be stacked. Prepare and play it on one instance at a time."
            )
    return _stacked(players) if stacked else jax.device_put(players[0])


def _listed(instances: Any) -> list[Any]:
    if not isinstance(instances, Iterable):
        raise InputError("A stack takes a list of instances. For a single one, use pure.problem.")
    return list(instances)


def _shapes(player: Player) -> Any:
    return jax.tree.structure(player), [np.shape(leaf) for leaf in jax.tree.leaves(player)]


def _stacked(trees: list[Any]) -> Any:
    def joined(*leaves: np.ndarray) -> np.ndarray:
        longest = tuple(map(max, zip(*map(np.shape, leaves), strict=True)))
        return np.stack([padded(np.asarray(leaf), *longest) for leaf in leaves])

    return jax.device_put(jax.tree.map(joined, *trees))
