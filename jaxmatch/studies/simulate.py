"""The main job: from an instance and policies to estimated ratios."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, real_number, whole_number
from jaxmatch.common.wording import counted
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance
from jaxmatch.instances.instance import Instance, graph_difference
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.runtime.cluster import Cluster, connect
from jaxmatch.studies.ceilings.choice import bound_of
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.guarantees import guarantees_of
from jaxmatch.studies.head_start import HeadStart
from jaxmatch.studies.precision import DEFAULT_LIMIT, PILOT, sample_to_precision
from jaxmatch.studies.result import Result
from jaxmatch.studies.support import support_notes
from jaxmatch.studies.tally import Tally
from jaxmatch.views.progress import progress_bar


def simulate(
    instance: AnyInstance,
    policies: PolicyChoice = None,
    samples: int | None = None,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    precision: float | None = None,
    forecast: AnyInstance | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    keep: bool = False,
    ceiling: bool = False,
) -> Result:
    """Estimate the share of the offline optimum that each policy achieves.

    Args:
        instance: The graph, its rates and its horizon.
        policies: Names or `Policy` objects. The default is a set that applies to the instance.
        samples: Sequences to evaluate on. The default is 10,000, or fewer of long
            ones. With `precision`, the most to use; by default ten million.
        stat_samples: Other sequences, for the statistics f, with the same default of 10,000.
        seed: Fixes every random draw.
        arrivals: "iid" for exactly `horizon` arrivals, "poisson" for a Poisson number, or
            "shuffled" for each type exactly its whole rate, in random order.
        precision: Sample until every 95% interval is within this distance of its ratio.
        forecast: The same graph under other rates or schedule, to prepare the policies on.
        batch_size: Sequences per compiled call. It changes no result.
        progress: Whether to show progress bars. By default, only on a terminal or in a notebook.
        scheduler: The address of a Dask scheduler, or a `Client`. Its workers evaluate the
            sequences; the policies are prepared here. It changes no result.
        keep: Whether to keep the values of every sequence, as `result.sequences`.
        ceiling: Whether to add `result.ceiling`, an upper bound on every online policy, with each
            policy's share of it. See `jaxmatch.ceiling`.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> result = jm.simulate(graph, ["greedy", "ranking"], samples=500)
        >>> round(result.policies["greedy"].ratio, 1)  # 6/7: type 0 takes the only bin of type 1.
        0.9
        >>> result.difference("ranking", "greedy").ci[0] > 0  # The lead is beyond noise.
        True
        >>> result.to_frame().index.tolist(), result.to_dict()["samples"]
        (['optimum', 'greedy', 'ranking'], 500)
    """
    require_instance(instance)
    if precision is not None:
        precision = real_number("precision", precision, 1e-9, 1)
    usual = default_samples(instance)
    if samples is None:
        samples = usual if precision is None else DEFAULT_LIMIT
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    stat_samples = usual if stat_samples is None else stat_samples
    notes = list(instance.notes)
    first = samples if precision is None else min(samples, PILOT)
    with connect(scheduler) as cluster, HeadStart(first, wanted=cluster is None) as spare:
        settings = stat_samples, seed, arrivals, forecast, batch_size, progress
        experiment = prepare_experiment(instance, policies, *settings, spare.rehearse)
        spare.stop()
        if ceiling:
            with progress_bar("Preparing the ceiling", None, progress):
                bound = bound_of(experiment.source, experiment.batch_size(first))
            experiment = dataclasses.replace(experiment, ceiling=bound)
        size = experiment.batch_size(first)

        def tally(start: int, stop: int) -> Tally:
            with progress_bar("Sequences", stop - start, progress) as advance:
                if cluster is None:
                    return experiment.tally(start, stop, advance, size, keep)
                return _spread(cluster, experiment, start, stop, advance, size, keep)

        if precision is None:
            total = tally(0, samples)
        else:
            total, met = sample_to_precision(tally, precision, samples, instance)
            if not met:
                notes.append(
                    f"{counted(samples, 'sequence')} did not reach a precision of {precision:g}."
                )
    names = [player.policy.name for player in experiment.players]
    return Result._of(
        total,
        names,
        instance,
        bound=experiment.ceiling,
        stat_samples=int(stat_samples),
        seed=experiment.source.seed,
        arrivals=arrivals,
        notes=(*notes, *support_notes(total, names, instance)),
        guarantees=guarantees_of(
            (p.policy for p in experiment.players), instance, forecast, arrivals
        ),
    )


def prepare_experiment(
    instance: AnyInstance,
    policies: PolicyChoice,
    stat_samples: int,
    seed: int,
    arrivals: str = "iid",
    forecast: AnyInstance | None = None,
    batch_size: int | None = None,
    progress: bool | None = False,
    ready: Callable[[Experiment], None] = lambda part: None,
) -> Experiment:
    """Check the arguments of `simulate`, then prepare every policy."""
    require_instance(instance)
    stat_samples = whole_number("stat_samples", stat_samples, 1, MAX_SAMPLES)
    if forecast is not None and not _same_graph(instance, forecast):
        raise InputError(
            "The forecast differs from the instance in more than its rates; "
            "build it with instance.with_rates."
        )
    chosen = choose_policies(policies, forecast or instance)
    source = Source(instance, arrivals, seed, batch_size)
    told = source if forecast is None else Source(forecast, arrivals, seed, batch_size)
    return Experiment.of(source, chosen, Briefing(told, stat_samples, progress), ready)


def _spread(
    cluster: Cluster,
    experiment: Experiment,
    start: int,
    stop: int,
    advance: Callable[[int], None],
    size: int,
    keep: bool,
) -> Tally:
    """`experiment.tally`, in enough jobs that late workers get some and a lost one costs little."""
    batches = (stop - start) // (size * max(16 * cluster.threads(), 256))
    length, sent = size * max(batches, 1), cluster.send(experiment)
    jobs = ((k, (sent, k, min(k + length, stop), length, keep)) for k in range(start, stop, length))
    tallies = {}
    for first, outcome in cluster.run(_tally_on_worker, jobs):
        if isinstance(outcome, Exception):
            raise outcome
        advance(outcome.samples)
        tallies[first] = outcome
    return functools.reduce(operator.add, (tallies[first] for first in sorted(tallies)))


def _tally_on_worker(
    experiment: Experiment, start: int, stop: int, length: int, keep: bool
) -> Tally:
    # The worker fits the batch to its own devices. A short last job keeps the shape of the others.
    return experiment.tally(start, stop, size=experiment.batch_size(length), keep=keep)


def _same_graph(one: AnyInstance, other: AnyInstance) -> bool:
    if isinstance(one, DrawnInstance) and isinstance(other, DrawnInstance):
        return one.bins == other.bins and np.array_equal(one.degrees, other.degrees)
    return (
        isinstance(one, Instance)
        and isinstance(other, Instance)
        and graph_difference(one, other) is None
    )
