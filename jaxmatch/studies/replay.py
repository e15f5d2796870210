"""Playing a recorded log through the policies, against its own optimum."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import unknown_name, whole_number
from jaxmatch.common.wording import counted
from jaxmatch.engine import programs
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.readers.logs import match_log
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.result import Result
from jaxmatch.studies.tally import Estimate
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report

DEFAULT_RUNS = 256
ORDERS = ("logged", "shuffled")


@dataclasses.dataclass(frozen=True, repr=False)
class Replay(Result):
    """What `replay` found: a `Result` whose samples are runs on the one sequence.

    Attributes:
        unknown: How many arrivals were left out for each label that the instance lacks.
    """

    unknown: dict[str, int] = dataclasses.field(default_factory=dict)

    def _report(self) -> Report:
        report = super()._report()
        title = f"{report.title.partition(';')[0]} replayed; {counted(self.samples, 'run')}"
        return report._replace(title=f"{title}, seed {self.seed}")


class _Log(Source):
    """Sequences that all hold the arrivals of one log, and so have one optimum."""

    def __init__(
        self, told: Instance, types: Int[np.ndarray, " arrivals"], shuffled: bool, *rest: Any
    ) -> None:
        counts = np.bincount(types, minlength=told.types)
        super().__init__(told.with_rates(counts), "shuffled", *rest)
        steps = self.problem.host.steps
        column: Any = padded(types, steps, fill=NO_ARRIVAL)[:, None]
        log = Arrivals(column)
        self._best = jax.device_get(programs.solve(self.solver(None, log), log))
        self._types = None if shuffled else log.types
        self._times = None
        if told.schedule is not None:
            self._times = padded(_times_in(told, len(types)), steps)[:, None]
            self.horizon = np.array(told.horizon, np.int32)

    def sample(self, device: Any, purpose: Purpose, start: int, stop: int, size: int) -> Arrivals:
        types, times = jax.tree.map(lambda a: np.repeat(a, size, 1), (self._types, self._times))
        if types is None:
            types = super().sample(device, purpose, start, stop, size).types
        return Arrivals(types, times)

    def optima(self, device: Any, arrivals: Arrivals) -> Earned:
        return jax.tree.map(lambda best: best.repeat(arrivals.types.shape[1]), self._best)


def _times_in(told: Instance, arrivals: int) -> Float[np.ndarray, " arrivals"]:
    """The time of the step by which a schedule expects each arrival's share of them all."""
    assert told.schedule is not None
    lengths = told._period_steps
    expected = np.cumsum(np.repeat(told.schedule.sum(axis=1) / np.maximum(lengths, 1), lengths))
    steps = np.searchsorted(expected, (np.arange(arrivals) + 0.5) / arrivals * expected[-1])
    return steps.astype(np.float32) / np.float32(told.horizon)


def replay(
    instance: Instance,
    log: Any,
    policies: PolicyChoice = None,
    samples: int | None = None,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "logged",
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Replay:
    """Score each policy on the arrivals of `log`, in their order or shuffled.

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
        arrivals: "logged" for the log's own order, or "shuffled" for a random one in each run.
        batch_size: Runs per compiled call. It changes no result.
        progress: Whether to show progress bars.
    """
    if arrivals not in ORDERS:
        raise unknown_name("order of arrivals", arrivals, ORDERS)
    types, unknown, notes = match_log(instance, log)
    if round(instance.rates.sum()) != len(types):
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
    chosen = choose_policies(policies, instance)
    briefing = Briefing(Source(instance, "iid", seed, batch_size), stat_samples, progress)
    source = _Log(instance, types, arrivals == "shuffled", seed, batch_size)
    experiment = Experiment.of(source, chosen, briefing)
    with progress_bar("Runs", samples, progress) as advance:
        total = experiment.tally(0, samples, advance)
    return Replay._of(
        total,
        [policy.name for policy in chosen],
        source.instance,
        opt=Estimate(total.estimate(0).mean, 0.0),
        stat_samples=int(stat_samples),
        seed=source.seed,
        arrivals="shuffled" if arrivals == "shuffled" else "replay",
        notes=tuple(dict.fromkeys((*instance.notes, *notes))),
        unknown=dict(unknown.most_common()),
    )
