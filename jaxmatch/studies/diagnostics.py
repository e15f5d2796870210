"""Where each policy loses to the optimum, bin by bin and step by step."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import whole_number
from jaxmatch.common.wording import counted
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import steps_for
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.runtime.batches import run_batches
from jaxmatch.studies.bin_theory import bin_theory
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.result import OPTIMUM, decimal_places, plain, summary_of, yardstick_of
from jaxmatch.views.progress import progress_bar
from jaxmatch.views.reports import Report, Reported

FORMAT = 2
"""That of an instance with weights. Without them the keys are those of format 1."""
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
            long horizon. It is NaN where the proof does not apply.
        fills: By name, each policy's mean load on each bin.
        timeline: By name, each policy's mean value after each step.
        samples: The sequences behind `fills` and `timeline`.
        stat_samples: The other sequences, behind `f`.
        seed: The seed.
        arrivals: The arrival model.
        notes: Anything that a reader of the numbers should know.
        values: With weights, each policy's mean value from each bin, by name.
        optimum: The optimum's mean value from each bin, which without weights is its load. Unlike
            `f`, it comes from the very sequences that the policies played.
        yardstick: "optimum", or "bound" under budgets, where the LP bound takes its place.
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
    values: dict[str, Float[np.ndarray, " bins"]] | None = None
    optimum: Float[np.ndarray, " bins"] | None = None
    yardstick: str = OPTIMUM

    @property
    def instance_name(self) -> str:
        """The `name` of the instance, which may be empty."""
        return vars(self).get("_instance_name", "")

    @property
    def guarantee(self) -> float:
        """The ratio that the paper's proof promises `adaptive` here: Σ bound / Σ f."""
        return float(self.bound.sum() / self.f.sum()) if self.f.any() else math.nan

    def to_dict(self) -> dict[str, Any]:
        """Every bin and step, as plain JSON data. An undefined number is None."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        data = plain(_listed({**fields, "guarantee": self.guarantee}))
        if self.values is not None:
            return {"format": FORMAT, **data}
        del data["values"], data["optimum"], data["yardstick"]
        return {"format": 1, **data}

    @property
    def _measure(self) -> str:
        return "load" if self.values is None else "value"

    @property
    def _best(self) -> Float[np.ndarray, " bins"]:
        return self.f if self.optimum is None else self.optimum

    @property
    def _losses(self) -> dict[str, Float[np.ndarray, " bins"]]:
        return {name: self._best - got for name, got in (self.values or self.fills).items()}

    def _report(self) -> Report:
        losses, bins = self._losses, len(self.f)
        worst = {
            name: np.argsort(-loss, kind="stable")[:WORST_SHOWN] for name, loss in losses.items()
        }
        shown = np.arange(bins)
        if bins > ALL_SHOWN:
            shown = shown[:ALL_SHOWN] if not worst else np.unique([*worst.values()])
        total_loss = sum(losses.values(), np.zeros(bins))
        columns = [(self.yardstick, self._best), *(self.values or self.fills).items()]
        proven = "adaptive" in self.fills and not math.isnan(self.guarantee)
        if proven:
            columns[1:1] = [("q", self.q), ("proven", self.bound)]
        places = max(decimal_places(self._best.max()), 3) if self.values else 3
        rows = [
            [self.bin_labels[z], *(f"{column[z]:,.{places}f}" for _, column in columns)]
            for z in sorted(shown, key=lambda z: -total_loss[z])
        ]
        rows.append(["all bins", *(f"{column.sum():,.{places}f}" for _, column in columns)])
        notes = []
        for name, loss in losses.items():
            most = (
                f"{self.bin_labels[z]} ({loss[z]:.{places}f})" for z in worst[name] if loss[z] > 0
            )
            where = ", ".join(most) or "no bin"
            notes.append(f"{name} falls furthest below the {self.yardstick} at: {where}.")
        if proven:
            notes.append(f"The paper's proof promises adaptive a ratio of {self.guarantee:.4f}.")
        elif "adaptive" in self.fills and np.isnan(self.bound).any():
            notes.append("The paper's proof does not cover this run, so adaptive has no bound.")
        return Report(
            f"Mean {self._measure} of {len(shown):,} of {counted(bins, 'bin')}, most lost first; "
            f"{counted(self.samples, 'sequence')}, seed {self.seed}",
            ["bin", *(name for name, _ in columns)],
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
    """Compare what each policy gets from each bin with what the optimum gets.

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
    best, loads, values, timeline = _totals(
        Experiment.of(source, chosen, briefing), samples, progress
    )
    theory = bin_theory(briefing)
    names = [policy.name for policy in chosen]
    found = Diagnostics(
        summary_of(instance),
        instance.bin_labels,
        *theory,
        fills=dict(zip(names, loads, strict=True)),
        timeline=dict(zip(names, timeline.cumsum(axis=1), strict=True)),
        samples=samples,
        stat_samples=stat_samples,
        seed=source.seed,
        arrivals=arrivals,
        notes=instance.notes,
        values=None if instance.weights is None else dict(zip(names, values, strict=True)),
        optimum=best,
        yardstick=yardstick_of(instance),
    )
    vars(found)["_instance_name"] = instance.name  # As in a result, it is no field.
    return found


def _totals(experiment: Experiment, samples: int, progress: bool | None) -> list[np.ndarray]:
    """Means: the optimum's value by bin, and each policy's load and value by bin, and by step."""
    source, size = experiment.source, experiment.batch_size(samples)
    instance = source.instance
    bins, steps = instance.bins, steps_for(instance.horizon, source.model)

    def count(device: Any, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, int]:
        arrivals = source.sample(device, Purpose.ARRIVALS, start, stop, size)
        sums = np.zeros_like(total)
        # One policy at a time, so that only one record of decisions is held.
        for row, player in zip(sums, experiment.players, strict=True):
            _, _, taken, gains = player.play(device, arrivals, start, record=True)
            assert taken is not None and gains is not None
            taken, gains = taken[:steps, : stop - start], gains[:steps, : stop - start]
            values = np.bincount(taken[taken >= 0], gains[taken >= 0], bins)
            row[:] = np.concatenate(
                [_loads(instance, np.asarray(taken)), values, gains.sum(1, dtype=float)]
            )
        return np.asarray(source.uses(device, arrivals, start), np.int64), sums, stop - start

    uses, total = np.zeros((), np.int64), np.zeros((len(experiment.players), 2 * bins + steps))
    with progress_bar("Sequences", samples, progress) as advance:
        for used, sums, done in run_batches(count, 0, samples, size):
            uses, total = uses + used, total + sums
            advance(done)
    parts = [_by_bin(instance, uses), *np.split(total, [bins, 2 * bins], axis=1)]
    return [part / samples for part in parts]


def _loads(instance: AnyInstance, taken: Int[np.ndarray, "steps sequences"]) -> np.ndarray:
    if not instance.disposal:
        return np.bincount(taken[taken >= 0], minlength=instance.bins)
    cells = (taken + instance.bins * np.arange(taken.shape[1]))[taken >= 0]
    counts = np.bincount(cells, minlength=instance.bins * taken.shape[1])
    return np.minimum(counts.reshape(-1, instance.bins), instance.capacities).sum(axis=0)


def _by_bin(instance: AnyInstance, uses: np.ndarray) -> Float[np.ndarray, " bins"]:
    if isinstance(instance, DrawnInstance):
        return np.full(instance.bins, uses[0].sum() / instance.bins)  # Its bins are alike.
    values = uses[: instance.edges] * instance.edge_weights
    return np.bincount(instance.edge_bins, values, instance.bins).astype(float)


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
