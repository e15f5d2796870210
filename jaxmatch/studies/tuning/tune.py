"""Fitting a policy's priorities over time to one instance.

The gradient is unbiased when costs depend on time alone: from `flat`, and from
`contention:effort=0` at unit capacities. Otherwise it leaves out how demands and prices respond to
a changed pick. It does not hold under disposal, budgets, durations or chances, which `tune`
refuses.
"""

import dataclasses
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.plan import Plan
from jaxmatch.policies.prepared import Prepared
from jaxmatch.policies.priced import contention
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.result import Result
from jaxmatch.studies.simulate import prepare_experiment
from jaxmatch.studies.tally import Tally
from jaxmatch.studies.tuning.fit import MOST_SEQUENCES, fit_offsets
from jaxmatch.studies.tuning.result import Tuning
from jaxmatch.studies.tuning.starts import choose_start
from jaxmatch.views.progress import progress_bar

SHARES = (0, 0.5, 1)
"""How much of the fitted change each candidate takes. Half is often best when the fit is noisy."""


def tune(
    instance: Instance,
    start: str | Policy | None = None,
    steps: int = 200,
    samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    progress: bool | None = None,
) -> Tuning:
    """Fit a priority for each bin over time, and keep it if it beats `start` on fresh sequences.

    Args:
        instance: The graph and its rates or schedule. With weights, the fit is for value.
        start: "contention" or "mean-field", with or without options; "flat", equal priorities,
            which play as `greedy` does; or an earlier tuned policy, or the path of its plan. The
            default is "contention", or "mean-field" with weights or a schedule.
        steps: Steps of training, each on up to 256 new sequences.
        samples: Sequences that choose between the start and the fit, and as many more that
            evaluate the choice. The default is that of `simulate`.
        seed: Fixes every random draw.
        arrivals: "iid", "poisson" or "shuffled", as in `simulate`.
        progress: Whether to show progress bars. By default, only on a terminal or in a notebook.

    Example:
        The first type should leave bin 0 to the second, and equal priorities do not.

        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> tuning = jm.tune(instance, "flat", steps=20, samples=500)
        >>> tuning.plan.start().assign("0")
        '1'
        >>> tuning.to_dict()["improved"]
        True
        >>> tuning.save("tuned.plan")
    """
    _check_model(instance)
    steps = whole_number("steps", steps, 1, MAX_SAMPLES // MOST_SEQUENCES)
    samples = default_samples(instance) if samples is None else samples
    samples = whole_number("samples", samples, 2, MAX_SAMPLES // 2)
    chosen = choose_start(start, instance)
    experiment = prepare_experiment(instance, chosen.policy, 1, seed, arrivals, progress=progress)
    tables = experiment.players[0].tables
    if tables.offsets is None:
        tables = tables._replace(offsets=np.zeros((contention.KNOTS, instance.bins), np.float32))

    def prepared(tables: Any) -> Prepared:
        return Prepared.of(chosen.kind.policy, tables, experiment.source)

    with progress_bar("Training", steps, progress) as advance:
        fitted = fit_offsets(chosen, prepared(tables), steps, advance)
    change = fitted - tables.offsets
    candidates = [tables._replace(offsets=tables.offsets + share * change) for share in SHARES]

    def tally(title: str, entrants: list[Any], first: int) -> Tally:
        with progress_bar(title, samples, progress) as advance:
            trial = dataclasses.replace(experiment, players=tuple(map(prepared, entrants)))
            return trial.tally(first, first + samples, advance)

    choice = _clear_winner(tally("Choosing", candidates, samples), len(candidates))
    total = tally("Evaluating", [tables, candidates[choice]], 0)
    plan = Plan(instance, chosen.kind.policy, candidates[choice])
    return Tuning(plan, _result(experiment, total), total.difference(2, 1), choice > 0, steps)


def _check_model(instance: Instance) -> None:
    require_listed(instance, "Tuning")
    if instance._rules:
        model = instance._models[-1].meaning
        raise InputError(
            f"Tuning follows what one place less in a bin would cost, and cannot compute that "
            f"under {model}. Run mean-field, which prices this model, with more refreshes "
            f"(mean-field:refreshes=10), or tune the instance without {model}."
        )


def _clear_winner(tally: Tally, candidates: int) -> int:
    """The best candidate that leads the first by two standard errors, or else the first."""
    gains = [tally.difference(1 + candidate, 1) for candidate in range(candidates)]
    return int(np.argmax([gain.mean if gain.mean > 2 * gain.stderr else 0 for gain in gains]))


def _result(experiment: Experiment, total: Tally) -> Result:
    source = experiment.source
    return Result._of(
        total,
        ["start", "tuned"],
        source.instance,
        stat_samples=0,
        seed=source.seed,
        arrivals=source.model,
        notes=source.instance.notes,
    )
