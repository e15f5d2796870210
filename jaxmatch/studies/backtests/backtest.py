"""Forecasting from the first days of a log, and serving each later day."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, unknown_name, whole_number
from jaxmatch.common.wording import counted, quoted
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS, MAX_SEED
from jaxmatch.models.model import require_models
from jaxmatch.models.registry import CLASSIC
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.plans.plan import Plan
from jaxmatch.plans.timetable import Timetable
from jaxmatch.policies.prepared import prepare_tables
from jaxmatch.readers.logs import match_log
from jaxmatch.readers.logs.forecast import mean_span
from jaxmatch.readers.logs.log import KnownArrivals, whole_labels
from jaxmatch.readers.logs.spans import HOURS, Spans, check_every, spans_of
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.backtests.hindsight import Hindsight
from jaxmatch.studies.backtests.outcomes import Logged, Outcome, served, tally_of
from jaxmatch.studies.backtests.result import Backtest, HeldOut
from jaxmatch.views.progress import progress_bar

MODELS = ("iid", "poisson")


def backtest(
    instance: Instance,
    log: Any,
    policies: PolicyChoice = None,
    *,
    every: str = "day",
    train: int | None = None,
    periods: int | None = None,
    stat_samples: int | None = None,
    seed: int = 0,
    arrivals: str = "iid",
    progress: bool | None = None,
    duration_law: str | None = None,
) -> Backtest:
    """Forecast from the first days of `log`, and score each policy on every later day.

    Each day starts with empty bins and whole budgets, and is served as a plan would serve it: the
    policy is told each arrival's type, value and time of day, and nothing of what is still to come.
    An arrival holds its place for its logged duration, which the policy learns only when it ends.
    Durations that the log lacks are drawn from the instance, as are the coins of offers.

    Args:
        instance: The graph, and what its bins can take in one day. Its rates are not used.
        log: A `Log`, or anything that `read_log` takes. For values or durations, call `read_log`
            with a `value_column` or a `duration_column`.
        policies: As in `simulate`.
        every: "hour", "day" or "week": the span that is one sequence.
        train: The number of first spans that make the forecast. The default is two thirds of them.
        periods: The equal periods of a span in the forecast. The default is one for each hour.
        stat_samples: Sequences for the statistics f, as in `simulate`.
        seed: Fixes every random draw. Held-out span k, from 0, is served with the seed `seed + k`.
        arrivals: The model that the policies prepare for, as in `make_plan`: "iid" or "poisson".
        progress: Whether to show progress bars.
        duration_law: The law in the forecast of a log with durations, as in `estimate_rates`.

    Example:
        Each day type 0 comes first, and `greedy` gives it the only bin of type 1.

        >>> import pandas as pd
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> times = pd.date_range("2024-03-04", periods=12, freq="12h")
        >>> log = jm.read_log(pd.DataFrame({"time": times, "type": [0, 1] * 6}))
        >>> result = jm.backtest(graph, log, "greedy", train=3)
        >>> result.to_dict()["sequences"]
        {'optimum': [2, 2, 2], 'greedy': [1, 1, 1]}
    """
    check_every(every)
    if arrivals not in MODELS:
        raise unknown_name("arrival model for a backtest", arrivals, MODELS)
    periods = HOURS[every] if periods is None else periods
    periods = whole_number("periods", periods, 1, LIMITS["periods"])
    seed = whole_number("seed", seed, 0, MAX_SEED)
    known = match_log(instance, log)
    notes: list[str] = []
    spans = spans_of(known.log, every, known.notes)
    stop = len(spans.starts) - spans.ends_early(notes)
    train = _checked_train(train, spans, stop, notes)
    forecast = mean_span(instance, known, spans, train, periods, law=duration_law)
    chosen = choose_policies(policies, forecast)
    briefing = Briefing(Source(forecast, arrivals, seed), stat_samples, progress)
    plans = [Plan(forecast, policy, prepare_tables(policy, briefing)) for policy in chosen]

    numbers, shares = spans.numbers[known.rows], spans.shares[known.rows]
    ends = np.searchsorted(numbers, np.arange(train, stop + 1))
    parts = list(itertools.starmap(slice, itertools.pairwise(ends)))
    has_clock = shares[: ends[0]].any()  # A log of bare dates leaves only the count of arrivals.
    if not has_clock:
        remedy = "Give a log with the time of day, and name its column with --time-column."
        require_models(forecast, "A backtest on bare dates", (*CLASSIC, "chances"), remedy)

    durations = known.durations  # The forecast's span is in the log's unit too.

    def logged(span: int, part: slice) -> Logged:
        values, lengths = (None if one is None else one[part] for one in (known.values, durations))
        sequence = Logged(known.types[part], values)
        return sequence.with_luck(forecast, (seed + span) & MAX_SEED, shares[part], lengths)

    sequences = list(itertools.starmap(logged, enumerate(parts)))
    hindsight, timetable = Hindsight(forecast, sequences), Timetable(forecast)

    def outcome(span: int, row: int) -> Outcome:
        if row == 0:
            return hindsight.outcome(span)
        times = timetable.at(shares[parts[span]] * periods) if has_clock else None
        return served(plans[row - 1], (seed + span) & MAX_SEED, sequences[span], times)

    rows: list[list[Outcome]] = [[] for _ in range(1 + len(plans))]
    bins = np.empty((len(rows), ends[-1] - ends[0]), np.min_scalar_type(-forecast.bins))
    gains = np.empty(bins.shape)
    with progress_bar(f"{every.capitalize()}s", len(parts), progress) as advance:
        for job, found in enumerate(_each(outcome, len(parts), len(rows))):
            span, row = divmod(job, len(rows))
            if found.bins is not None:
                own = slice(*ends[span : span + 2] - ends[0])
                bins[row, own], gains[row, own] = found.bins, found.gains
            rows[row].append(Outcome(found.value, found.matched))
            advance(int(row == len(plans)))
    notes += spans.note_empty(numbers[ends[0] : ends[-1]], train, stop)
    notes += _surprises(forecast, known, ends, every)
    if len(parts) > 1:
        notes.append(
            f"The intervals reflect how these {counted(len(parts), every)} varied. A trend, or a "
            f"kind of {every} that they lack, can fall outside them."
        )
    result = Backtest._of(
        tally_of(rows, keep=True),
        [policy.name for policy in chosen],
        forecast,
        stat_samples=briefing._stat_samples,
        seed=seed,
        arrivals="backtest",
        notes=(*forecast.notes, *notes),
        every=every,
        train=train,
        unknown=known.unknown,
    )
    scored = slice(ends[0], ends[-1])
    vars(result)["_held_out"] = HeldOut(forecast, known, spans, scored, bins, gains)
    return result


def _checked_train(train: int | None, spans: Spans, stop: int, notes: list[str]) -> int:
    every = spans.every
    if train is None:
        train = max(2 * stop // 3, 1)
    train = whole_number("train", train, 1, LIMITS["arrivals"])
    if train < stop:
        return train
    remedy = f"give a --train of {stop - 1:,} or less" if stop > 1 else "give a shorter --every"
    raise InputError(
        f"The log has only {spans.range_text(0, stop)}, and a backtest needs {train:,} to forecast "
        f"from and at least one more to score. {' '.join([*notes, 'Use'])} a longer log"
        f"{f', or {remedy}' * (stop > 1 or every != 'hour')}."
    )


def _each(outcome: Callable[[int, int], Outcome], spans: int, rows: int) -> Iterator[Outcome]:
    """Every row's outcome on each span in turn, computed on all cores."""

    def work(device: Any, job: int, stop: int) -> Outcome:
        return outcome(*divmod(job, rows))

    # The first span ends before the others start, so that no two threads compile one program.
    yield from run_batches(work, 0, rows, 1)
    yield from run_batches(work, rows, spans * rows, 1)


def _surprises(forecast: Instance, known: KnownArrivals, ends: np.ndarray, every: str) -> list[str]:
    """Notes on how the held-out spans differ from the forecast."""
    counts, types = np.diff(ends), known.types[ends[0] : ends[-1]]
    notes = [
        f"The forecast expects {forecast.rates.sum():,.1f} arrivals. A held-out {every} had "
        f"{counts.mean():,.1f} on average, from {counts.min():,} to {counts.max():,}."
    ]
    rates = forecast.rates
    if forecast._bands is not None:
        rates = np.add.reduceat(rates, forecast._bands.offsets[:-1])
    if (unseen := types[rates[types] == 0]).size:
        labels = [whole_labels(forecast)[number] for number in np.unique(unseen)]
        notes.append(
            f"The forecast never saw {counted(len(labels), 'type')} ({quoted(labels)}), with "
            f"{counted(len(unseen), 'held-out arrival')}. Some policies turn such arrivals away; "
            "NAME+greedy serves them."
        )
    return notes
