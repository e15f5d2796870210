"""Playing a recorded log through the policies, against its own optimum."""

import dataclasses
import functools
import operator
from typing import Any

import numpy as np

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice
from jaxmatch.readers.logs import match_log
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.matching import maximum_matching
from jaxmatch.studies.result import Result, summary_of
from jaxmatch.studies.simulate import prepare_experiment
from jaxmatch.studies.tally import Estimate, Tally
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report

DEFAULT_RUNS = 256


@dataclasses.dataclass(frozen=True, repr=False)
class Replay(Result):
    """What `replay` found: a `Result` whose samples are runs on the one sequence.

    Attributes:
        unknown: How many arrivals were left out for each label that the instance lacks.
    """

    unknown: dict[str, int] = dataclasses.field(default_factory=dict)

    def _report(self) -> Report:
        report = super()._report()
        sizes = report.title.partition(";")[0]
        return report._replace(title=f"{sizes} replayed; {self.samples:,} runs, seed {self.seed}")


def replay(
    instance: Instance,
    log: Any,
    policies: PolicyChoice = None,
    samples: int | None = None,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Replay:
    """Score each policy on the arrivals of `log`, in their order.

    The policies know the log's length and the instance's rates, rescaled to that length. To
    prepare them on another day's arrivals, pass `estimate_rates(instance, other_log)`.

    Args:
        instance: The graph, its capacities, and the rates that the policies are told.
        log: A `Log`, anything that `read_log` takes, or a list of labels.
        policies: As in `simulate`.
        samples: Runs over which a policy's own randomness is averaged; by default 256, or fewer
            on a very long log.
        stat_samples: Sequences for the statistics f, as in `simulate`.
        seed: Fixes every random draw.
        batch_size: Runs per compiled call. It changes no result.
        progress: Whether to show progress bars.
    """
    types, unknown, notes = match_log(instance, log)
    if instance.horizon != len(types):
        equal = instance.types > 1 and np.ptp(instance.rates) == 0
        notes.append(
            f"The policies were told {'equal' if equal else 'the'} rates, scaled to the log's "
            f"length.{' For better ones, give --rates or --rates-from-log.' * int(equal)}"
        )
        instance = instance.with_horizon(len(types))
    usual = default_samples(instance)
    samples = min(DEFAULT_RUNS, usual) if samples is None else samples
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    stat_samples = usual if stat_samples is None else stat_samples
    experiment = prepare_experiment(
        instance, policies, stat_samples, seed, batch_size=batch_size, progress=progress
    )
    best = int((maximum_matching(instance, types) >= 0).sum())
    size = experiment.batch_size(samples)
    arrivals: Any = padded(types, experiment.source.problem.host.steps, fill=NO_ARRIVAL)
    arrivals = np.repeat(arrivals[:, None], size, axis=1)

    def scores(device: Any, start: int, stop: int) -> np.ndarray:
        rows = np.full((1 + len(experiment.players), size), best)
        if best:
            for row, outcome in enumerate(
                experiment.outcomes(device, Arrivals(arrivals), start), 1
            ):
                rows[row] = outcome.earned.whole()[0]
        return rows[:, : stop - start]

    tallies = []
    with progress_bar("Runs", samples, progress) as advance:
        for batch in run_batches(scores, 0, samples, size):
            tallies.append(Tally.of(batch))
            advance(batch.shape[1])
    total = functools.reduce(operator.add, tallies)
    if not best:
        notes.append("The optimum matched nothing, so the ratios are undefined.")
    names = [player.policy.name for player in experiment.players]
    return Replay._of(
        total,
        names,
        instance=summary_of(instance),
        opt=Estimate(float(best), 0.0),
        stat_samples=int(stat_samples),
        seed=experiment.source.seed,
        arrivals="replay",
        notes=tuple(dict.fromkeys((*instance.notes, *notes))),
        unknown=dict(unknown.most_common()),
    )
