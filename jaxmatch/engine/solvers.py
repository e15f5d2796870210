"""Building the solver that `choice.py` picks for an instance."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxmatch.engine import choice
from jaxmatch.engine.arrays import Table, narrowed
from jaxmatch.engine.arrivals.sampling import head_width
from jaxmatch.engine.choice import Method
from jaxmatch.engine.cpu.flow import SerialFlow
from jaxmatch.engine.cpu.matching import SerialMatching
from jaxmatch.engine.cpu.optimum import GAVE_UP, SerialDrawn, SerialListed, SerialOptimum
from jaxmatch.engine.cpu.search import UNLIMITED
from jaxmatch.engine.cpu.ties import RandomTies, SerialTies
from jaxmatch.engine.cpu.weighted.optimum import SerialWeighted
from jaxmatch.engine.offline.auction.solver import AuctionSolver
from jaxmatch.engine.offline.core import Core, core_of, renumberings
from jaxmatch.engine.offline.drawn.solver import DrawnSolver, extra_rows
from jaxmatch.engine.offline.flow.solver import FlowSolver
from jaxmatch.engine.offline.optimum import DrawnOptimum, ListedOptimum, Solver
from jaxmatch.engine.offline.sliced.solver import SlicedSolver
from jaxmatch.engine.offline.weighted.assignment import AssignmentSolver
from jaxmatch.engine.offline.weighted.graph import WeightedGraph
from jaxmatch.engine.offline.weighted.transport import TransportSolver
from jaxmatch.engine.sizes import FEWEST_STEPS, SizeClass, rounded
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.models.registry import yardstick_of


def listed_optima(
    instances: Sequence[Instance], sizes: SizeClass, steps: int = 0, load: float | None = None
) -> list[ListedOptimum]:
    """One kind of batched solver for all of `instances`.

    `load` is the most bins that one type could fill. By default it is estimated from the rates.
    """
    if yardstick := yardstick_of(instances[0]._rules):
        return [yardstick.optimum(instance, sizes, steps) for instance in instances]
    load = max(map(choice.load_of, instances)) if load is None else load
    cores = list(map(core_of, instances))
    method = choice.listed_method(instances, cores[0], sizes, load)
    return [
        ListedOptimum.of(_batched(method, instance, core, sizes), core, sizes, method)
        for instance, core in zip(instances, cores, strict=True)
    ]


def drawn_optima(
    instances: Sequence[DrawnInstance], sizes: SizeClass, steps: int
) -> list[DrawnOptimum]:
    """Batched solvers for sequences of up to `steps` arrivals."""
    is_split = sizes.degree > head_width(sizes)
    extra = rounded(max(128, *map(extra_rows, instances))) if is_split else 0
    shape = sizes.bins, rounded(max(steps, FEWEST_STEPS)), extra
    return [
        DrawnOptimum(DrawnSolver(np.array(instance.bins, np.int32), *shape), sizes.types)
        for instance in instances
    ]


def serial_optimum(
    instance: AnyInstance,
    sizes: SizeClass,
    steps: int,
    first: Int[np.ndarray, " steps"],
    trial: Callable[[Any], Table],
) -> SerialOptimum | None:
    """A serial solver for up to `steps` arrivals, if it is the faster on the `first` sequence.

    `trial` solves that sequence alone with a given solver. It should use the caller's own program
    and shapes, so that nothing more is compiled.
    """
    optimum: SerialListed | SerialDrawn
    unlimited = np.array(UNLIMITED)
    if instance._bound:
        return None
    if isinstance(instance, DrawnInstance):
        if (limit := choice.search_limit(Method.DRAWN, sizes, steps + instance.bins)) is None:
            return None
        optimum = SerialDrawn(drawn_optima([instance], sizes, steps)[0].graphs, unlimited)
    elif paths := choice.weighted_paths(instance, sizes, steps):
        return SerialWeighted.of(instance, sizes, paths)
    else:
        core = core_of(instance)
        method = choice.listed_method([instance], core, sizes, choice.load_of(instance, first))
        if (limit := choice.search_limit(method, sizes, len(core.types) + len(core.bins))) is None:
            return None
        solver = _serial(method, instance, core, sizes)
        maps, steps = renumberings(core, sizes, solver.types), rounded(max(steps, FEWEST_STEPS))
        optimum = narrowed(SerialListed(solver, *maps, unlimited, steps))
    if limit == UNLIMITED:
        return optimum
    found = trial(dataclasses.replace(optimum, work_limit=np.array(limit, np.int32)))
    return None if (np.asarray(found) == GAVE_UP).any() else optimum


def serial_ties(instance: AnyInstance, sizes: SizeClass) -> tuple[SerialTies, int] | None:
    """A serial solver for f and the `work_limit` for its trial, or None if there is none."""
    if isinstance(instance, DrawnInstance) or instance._bound:
        return None
    if paths := choice.weighted_paths(instance, sizes, instance.horizon, ties=True):
        return SerialWeighted.of(instance, sizes, paths), int(UNLIMITED)
    core = core_of(instance)
    method = choice.listed_method([instance], core, sizes, choice.load_of(instance))
    limit = choice.search_limit(method, sizes, len(core.types) + len(core.bins), ties=True)
    if limit is None:
        return None
    solver = _serial(method, instance, core, sizes)
    return narrowed(RandomTies.of(solver, instance, core, sizes)), limit


def _serial(
    method: Method, instance: Instance, core: Core, sizes: SizeClass
) -> SerialMatching | SerialFlow:
    if method is Method.FLOW:
        return SerialFlow.of(core, sizes, instance.capacities)
    return SerialMatching.of(core, sizes)


def _batched(method: Method, instance: Instance, core: Core, sizes: SizeClass) -> Solver:
    if method is Method.FLOW:
        return FlowSolver.of(core, sizes, instance.capacities)
    if method is Method.SLICED:
        return SlicedSolver.of(core, sizes)
    if method is Method.AUCTION:
        return AuctionSolver.of(core, sizes)
    graph = WeightedGraph.of(core, sizes, instance.capacities, instance._units.weights)
    if method is Method.TRANSPORT:
        return TransportSolver.of(graph, core, sizes, instance.capacities)
    return AssignmentSolver(graph)
