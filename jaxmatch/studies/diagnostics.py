"""Where each policy loses to the optimum, bin by bin and step by step."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import steps_for
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import AnyInstance, require_instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.bin_theory import bin_theory
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.result import plain, summary_of
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report, Reported

FORMAT = 1
ALL_SHOWN = 20  # Up to this many bins, the table has every one.
WORST_SHOWN = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Reported):
    """What `diagnose` found. It prints as a table of the bins that the policies lose most.

    Attributes:
        instance: The counts of `types`, `bins` and `edges`, and the `horizon`.
        bin_labels: The name of each bin.
        f: The optimum's mean load on each bin.
        q: The rate of arrivals whose second choice under `adaptive`, but not first, is the bin.
        bound: The paper's lower bound on how often `adaptive` fills each bin, in the limit of a
            long horizon. It is NaN if any capacity is above 1.
        fills: By name, each policy's mean load on each bin.
        timeline: By name, each policy's mean number of matches after each step.
        samples: The sequences behind `fills` and `timeline`.
        stat_samples: The other sequences, behind `f`.
        seed: The seed.
        arrivals: The arrival model.
        notes: Anything that a reader of the numbers should know.
    """

    instance: dict[str, int | None]
    bin_labels: tuple[str, ...]
    f: Float[np.ndarray, " bins"]
    q: Float[np.ndarray, " bins"]
    bound: Float[np.ndarray, " bins"]
    fills: dict[str, Float[np.ndarray, " bins"]]
    timeline: dict[str, Float[np.ndarray, " steps"]]
    samples: int
    stat_samples: int
    seed: int
    arrivals: str
    notes: tuple[str, ...] = ()

    @property
    def guarantee(self) -> float:
        """The ratio that the paper's proof promises `adaptive` here: Σ bound / Σ f."""
        return float(self.bound.sum() / self.f.sum()) if self.f.any() else math.nan

    def to_dict(self) -> dict[str, Any]:
        """Every bin and step, as plain JSON data. An undefined number is None."""
        return {"format": FORMAT, **plain(_listed({**vars(self), "guarantee": self.guarantee}))}

    def _report(self) -> Report:
        losses = {name: self.f - fill for name, fill in self.fills.items()}
        worst = {
            name: np.argsort(-loss, kind="stable")[:WORST_SHOWN] for name, loss in losses.items()
        }
        shown = np.arange(len(self.f))
        if len(shown) > ALL_SHOWN:
            shown = shown[:ALL_SHOWN] if not worst else np.unique([*worst.values()])
        total_loss = sum(losses.values(), np.zeros(len(self.f)))
        columns = [self.f, self.q, self.bound, *self.fills.values()]
        rows = [
            [self.bin_labels[z], *(_number(column[z]) for column in columns)]
            for z in sorted(shown, key=lambda z: -total_loss[z])
        ]
        rows.append(["all bins", *(_number(column.sum()) for column in columns)])
        notes = []
        for name, loss in losses.items():
            most = [f"{self.bin_labels[z]} ({loss[z]:.3f})" for z in worst[name] if loss[z] > 0]
            notes.append(f"{name} falls furthest below f at: {', '.join(most) or 'no bin'}.")
        if not math.isnan(self.guarantee):
            notes.append(f"The paper's proof promises adaptive a ratio of {self.guarantee:.4f}.")
        return Report(
            f"Mean load of {len(shown):,} of {len(self.f):,} bins, most lost first; "
            f"{self.samples:,} sequences, seed {self.seed}",
            ["bin", "f", "q", "bound", *self.fills],
            rows,
            [*notes, *self.notes],
        )


def diagnose(
    instance: AnyInstance,
    policies: PolicyChoice = None,
    samples: int | None = None,
    stat_samples: int | None = None,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Diagnostics:
    """Compare each policy's load on each bin with the optimum's, and with the paper's bound.

    The arguments are those of `simulate`, and so are the sequences and the decisions.
    """
    require_instance(instance)
    samples, stat_samples = (
        whole_number(name, default_samples(instance) if count is None else count, 1, MAX_SAMPLES)
        for name, count in (("samples", samples), ("stat_samples", stat_samples))
    )
    chosen = choose_policies(policies, instance)
    source = Source(instance, arrivals, seed, batch_size)
    briefing = Briefing(source, stat_samples, progress)
    loads, matches = _count(Experiment.of(source, chosen, briefing), samples, progress)
    theory = bin_theory(briefing)
    notes = list(instance.notes)
    if np.isnan(theory.bound).any():
        notes.append("The paper's proof needs capacities of at most 1, so there is no bound.")
    names = [policy.name for policy in chosen]
    return Diagnostics(
        summary_of(instance),
        instance.bin_labels,
        *theory,
        fills=dict(zip(names, loads / samples, strict=True)),
        timeline=dict(zip(names, matches.cumsum(axis=1) / samples, strict=True)),
        samples=samples,
        stat_samples=stat_samples,
        seed=source.seed,
        arrivals=arrivals,
        notes=tuple(notes),
    )


def _count(
    experiment: Experiment, samples: int, progress: bool | None
) -> tuple[Int[np.ndarray, "policies bins"], Int[np.ndarray, "policies steps"]]:
    """How many arrivals each policy placed in each bin, and at each step."""
    source, size = experiment.source, experiment.batch_size(samples)
    bins, steps = source.instance.bins, steps_for(source.instance.horizon, source.model)

    def count(device: Any, start: int, stop: int) -> tuple[np.ndarray, int]:
        arrivals = source.sample(device, Purpose.ARRIVALS, start, stop, size)
        counts = np.zeros_like(total)
        # One policy at a time, so that only one record of decisions is held.
        for row, player in zip(counts, experiment.players, strict=True):
            taken = player.play(device, arrivals, start, record=True).bins
            assert taken is not None
            row[:bins] = np.bincount(taken[taken >= 0], minlength=bins)
            row[bins:] = (taken[:steps] >= 0).sum(axis=1)
        return counts, stop - start

    total = np.zeros((len(experiment.players), bins + steps), np.int64)
    with progress_bar("Sequences", samples, progress) as advance:
        for counts, done in run_batches(count, 0, samples, size):
            total += counts
            advance(done)
    return total[:, :bins], total[:, bins:]


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.3f}"
