"""Where each policy loses to the optimum, bin by bin and step by step.

The paper's bound on how often `adaptive` fills bin z is

    1 − exp(−f_z) + (1/e) Σ m ∫₀¹ (1 − exp(−t f_w)) (1 − q_z (1 − t)) dt.

f_z is the sum of f over the bin's edges, and q_z the rate of arrivals whose second choice is z and
whose first is not. The sum is over the other first choices w, and m is the rate of arrivals that
try w and then z. The dummy, which stands for an arrival that the optimum drops, counts as f_w = 1.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import whole_number
from jaxmatch.common.wording import counted
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import default_samples
from jaxmatch.instances.drawn import AnyInstance, require_instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.plans.choice import PolicyChoice, choose_policies
from jaxmatch.studies.bin_theory import bin_theory
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.summaries import OPTIMUM, decimal_places, plain, summary_of, yardstick_of
from jaxmatch.studies.totals import mean_totals
from jaxmatch.views.reports import Report, Reported

FORMAT = 3
"""That of durations or chances. Other instances keep format 2, or without weights format 1."""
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
        yardstick: "optimum", or "bound" where the LP bound takes its place.
        type_labels: Under durations or chances, the name of each type.
        served: Under those, the share of each type's arrivals that each policy placed, by name. It
            is NaN for a type that never came.
        busy: Under durations, the share of the time for which each bin's places were taken.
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
    type_labels: tuple[str, ...] | None = None
    served: dict[str, Float[np.ndarray, " types"]] | None = None
    busy: dict[str, Float[np.ndarray, " bins"]] | None = None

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
        if self.served is not None:
            return {"format": FORMAT, **data}
        del data["type_labels"], data["served"], data["busy"]
        if self.values is not None:
            return {"format": 2, **data}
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
        order = sorted(shown, key=lambda z: -total_loss[z])
        rows = [
            [self.bin_labels[z], *(f"{column[z]:,.{places}f}" for _, column in columns)]
            for z in order
        ]
        rows.append(["all bins", *(f"{column.sum():,.{places}f}" for _, column in columns)])
        header, notes = ["bin", *(name for name, _ in columns)], []
        for name, shares in (self.busy or {}).items():
            header.append(f"{name} busy")
            for cells, z in zip(rows, order, strict=False):
                cells.append(_percent(shares[z]))
            rows[-1].append("")
        for name, loss in losses.items():
            most = (
                f"{self.bin_labels[z]} ({loss[z]:.{places}f})" for z in worst[name] if loss[z] > 0
            )
            where = ", ".join(most) or "no bin"
            notes.append(f"{name} falls furthest below the {self.yardstick} at: {where}.")
        for name, shares in (self.served or {}).items():
            notes.append(f"{name} serves {_least_served(self.type_labels or (), shares)}.")
        if proven:
            notes.append(f"The paper's proof promises adaptive a ratio of {self.guarantee:.4f}.")
        elif "adaptive" in self.fills and np.isnan(self.bound).any():
            notes.append("The paper's proof does not cover this run, so adaptive has no bound.")
        return Report(
            f"Mean {self._measure} of {len(shown):,} of {counted(bins, 'bin')}, most lost first; "
            f"{counted(self.samples, 'sequence')}, seed {self.seed}",
            header,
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

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> found = jm.diagnose(graph, "greedy", samples=500, stat_samples=500)
        >>> lost = found.optimum - found.fills["greedy"]
        >>> found.bin_labels[lost.argmax()]  # The bin that greedy most often leaves empty.
        '1'
        >>> list(found.to_dict()["fills"])
        ['greedy']
    """
    require_instance(instance)
    samples, stat_samples = (
        whole_number(name, default_samples(instance) if count is None else count, 1, MAX_SAMPLES)
        for name, count in (("samples", samples), ("stat_samples", stat_samples))
    )
    chosen = choose_policies(policies, instance)
    source = Source(instance, arrivals, seed, batch_size)
    briefing = Briefing(source, stat_samples, progress)
    best, totals = mean_totals(Experiment.of(source, chosen, briefing), samples, progress)
    theory = bin_theory(briefing)

    def by_name(rows: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        return dict(zip((policy.name for policy in chosen), rows, strict=True))

    usage: dict[str, Any] = {}
    if not instance._only_fills:
        listed: Any = instance
        usage["type_labels"] = listed.type_labels
        with np.errstate(invalid="ignore"):
            usage["served"] = by_name(one.served / one.came for one in totals)
            if any(one.in_use is not None for one in totals):
                usage["busy"] = by_name(one.in_use / listed.capacities for one in totals)
    found = Diagnostics(
        summary_of(instance),
        instance.bin_labels,
        *theory,
        fills=by_name(one.loads for one in totals),
        timeline=by_name(one.gains.cumsum() for one in totals),
        samples=samples,
        stat_samples=stat_samples,
        seed=source.seed,
        arrivals=arrivals,
        notes=instance.notes,
        values=None if instance.weights is None else by_name(one.values for one in totals),
        optimum=best,
        yardstick=yardstick_of(instance),
        **usage,
    )
    vars(found)["_instance_name"] = instance.name  # As in a result, it is no field.
    return found


def _percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.1%}"


def _least_served(labels: Sequence[str], shares: Float[np.ndarray, " types"]) -> str:
    """The types with the lowest shares, or all of them if they are few."""
    came = np.flatnonzero(~np.isnan(shares))
    order = came[np.argsort(shares[came], kind="stable")]
    shown = order if len(order) <= ALL_SHOWN // 2 else order[:WORST_SHOWN]
    listed = ", ".join(f"{labels[y]} ({_percent(shares[y])})" for y in shown) or "nobody"
    return listed if len(shown) == len(order) else f"least of: {listed}"


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
