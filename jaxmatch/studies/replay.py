"""Playing a recorded log through the policies, against its own optimum."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError, unknown_name, whole_number
from jaxmatch.common.wording import counted
from jaxmatch.engine import programs
from jaxmatch.engine.amounts import Earned
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.online.rollout import Outcome
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.bands import split
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES, MAX_SEED
from jaxmatch.models.model import require_models
from jaxmatch.models.registry import CLASSIC
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.plans.plan import Plan
from jaxmatch.policies.prepared import Prepared, prepare_tables
from jaxmatch.readers.logs import match_log
from jaxmatch.studies.backtests.hindsight import Hindsight
from jaxmatch.studies.backtests.outcomes import Logged, served, tally_of
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.result import Result
from jaxmatch.studies.tally import Tally
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report

DEFAULT_RUNS = 256
ORDERS = ("logged", "shuffled")
FLATTERS = (
    "The policies were told how many arrivals would come, which flatters those that plan ahead. "
    "A backtest tells them only what a served plan would know."
)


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


class _PlayedOnce(Prepared):
    """A policy that draws nothing, so that its one run on the log stands for every run."""

    def launch(self, device: Any, arrivals: Arrivals, first: int, record: bool = False) -> Outcome:
        return jax.tree.map(lambda part: part.repeat(arrivals.types.shape[1]), self.outcome)

    @functools.cached_property
    def outcome(self) -> Outcome:
        arrivals = self.source.sample(None, Purpose.ARRIVALS, 0, 1, 1)
        return jax.device_get(Prepared.launch(self, None, arrivals, 0))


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
    prepare them on another day's arrivals, pass `estimate_rates(instance, other_log)`. Knowing the
    length flatters them: `backtest` does without it.

    Args:
        instance: The graph, its capacities, and the rates that the policies are told.
        log: A `Log`, anything that `read_log` takes, or a list of labels. Any values count.
        policies: As in `simulate`.
        samples: Runs over which a policy's own randomness is averaged; by default 256, or fewer
            on a very long log. In the logged order, a policy that draws nothing runs once.
        stat_samples: Sequences for the statistics f, as in `simulate`.
        seed: Fixes every random draw.
        arrivals: "logged" for the log's own order, or "shuffled" for a random one in each run.
        batch_size: Runs per compiled call. It changes no result.
        progress: Whether to show progress bars.

    Example:
        >>> graph = jm.Instance.from_edges([("north", "ann"), ("south", "ann"), ("south", "bo")])
        >>> jm.replay(graph, ["north", "south", "south"], "greedy").policies["greedy"].mean
        2.0
    """
    if arrivals not in ORDERS:
        raise unknown_name("order of arrivals", arrivals, ORDERS)
    known = match_log(instance, log)
    types, values, unknown, notes = known.types, known.values, known.unknown, known.notes
    remedy = "It ignores the log's clock. Use backtest, which follows it."
    require_models(instance, "A replay", (*CLASSIC, "chances"), remedy)
    if known.durations is not None:
        raise InputError(f"A replay is not built for a log with durations. {remedy}")
    equal = instance.types > 1 and np.ptp(instance.rates) == 0
    if values is None and instance._bands is not None:
        raise InputError("The rates are for arrivals with values; give the log's --value-column.")
    if values is not None and instance._bands is None:
        instance = split(instance, types, values)
        notes.append("The policies were told how this log's own values are distributed.")
    if round(instance.rates.sum()) != len(types):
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
    told, shuffled = Source(instance, "iid", seed, batch_size), arrivals == "shuffled"
    briefing = Briefing(told, stat_samples, progress)
    players = [Prepared.of(policy, prepare_tables(policy, briefing), told) for policy in chosen]
    varies = shuffled or any(model.is_random(instance) for model in instance._models)
    exact = [one.policy.name for one in players if not (varies or one.is_random())]
    samples = 1 if len(exact) == len(players) else samples
    with progress_bar("Runs", samples, progress) as advance:
        if values is None:
            source = _Log(instance, types, shuffled, seed, batch_size)
            total = _played(source, players, exact, samples, advance)
        else:
            total = _served(told, Logged(types, values), shuffled, players, exact, samples, advance)
    names = [policy.name for policy in chosen]
    # An interval of no width would read as certainty.
    steady = [name for row, name in enumerate(names, 1) if total.estimate(row).stderr == 0]
    if by_chance := [name for name in steady if name not in exact]:
        notes.append(f"Chance made no difference to {', '.join(by_chance)} in {samples:,} runs.")
    return Replay._of(
        total,
        names,
        instance.with_rates(1, len(types)),
        [*exact, *by_chance],
        stat_samples=int(stat_samples),
        seed=told.seed,
        arrivals="shuffled" if shuffled else "replay",
        notes=tuple(dict.fromkeys((*instance.notes, *notes, FLATTERS))),
        unknown=unknown,
    )


def _played(
    source: _Log,
    players: list[Prepared],
    exact: list[str],
    samples: int,
    advance: Callable[[int], None],
) -> Tally:
    """The runs on a log without values, in batches."""
    kinds = [_PlayedOnce if one.policy.name in exact else Prepared for one in players]
    own = [
        kind.of(one.policy, one.tables, source) for kind, one in zip(kinds, players, strict=True)
    ]
    for player in own:
        if isinstance(player, _PlayedOnce):
            _ = player.outcome  # Now, or each thread's first batch would play it.
    return Experiment(source, tuple(own)).tally(0, samples, advance)


def _served(
    told: Source,
    log: Logged,
    shuffled: bool,
    players: list[Prepared],
    exact: list[str],
    samples: int,
    advance: Callable[[int], None],
) -> Tally:
    """The runs on a log with values, which only an allocator can take, one at a time."""
    instance: Any = told.instance
    times = None if instance.schedule is None else _times_in(instance, len(log.types))
    plans = [Plan(instance, player.policy, player.tables) for player in players]
    rows = [[Hindsight(instance, [log]).outcome(0)] * samples, *([] for _ in plans)]
    for run in range(samples):
        seed, sequence = (told.seed + run) & MAX_SEED, log
        if shuffled:
            order = np.random.default_rng([told.seed, run]).permutation(len(log.types))
            sequence = Logged(*jax.tree.map(operator.itemgetter(order), log[:2]))
        sequence = sequence.with_luck(instance, seed)
        for row, plan in zip(rows[1:], plans, strict=True):
            is_known = row and plan._rule.name in exact
            outcome = row[0] if is_known else served(plan, seed, sequence, times)
            row.append(outcome._replace(bins=None, gains=None))
        advance(1)
    return tally_of(rows, keep=False)
