"""The tables on contention and tuning in docs/results.md, as Markdown on standard output.

python experiments/contention_figures.py benchmark FOLDER
python experiments/contention_figures.py families
python experiments/contention_figures.py optimal
python experiments/contention_figures.py tuning FOLDER

The folder holds Matrix Market files and `published.csv`: a column `algorithm`, and one for each
graph.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm

FAMILIES = [
    ("left-regular:n=200,degree=3", "given"),
    ("left-regular:n=200,degree=3", "zipf"),
    ("left-regular:n=200,degree=3", "dirichlet"),
    ("erdos-renyi:n=200,degree=5", "given"),
    ("erdos-renyi:n=200,degree=5", "zipf"),
    ("zipf:n=200", "given"),
    ("zipf:n=200", "dirichlet"),
    ("rope:n=204", "given"),
    ("hard-feldman:n=200", "given"),
]
RIVALS = ["regularized-greedy", "swor+greedy", "balanced"]
SIZES = [(6, 6), (10, 8), (10, 13), (14, 11), (14, 14)]  # Bins and horizon.
TUNINGS = [
    ("gent113", "flat"),
    ("gent113", "contention:effort=0"),
    ("gent113", "contention"),
    ("hi-tech", "contention"),
    ("Caltech36", "contention"),
]


def benchmark(folder: Path) -> Rows:
    """The share of the best published policy's loss that is removed."""
    yield ["Graph", "Best published", "`contention`", "Loss removed", "`effort=0`"]
    published = list(csv.DictReader((folder / "published.csv").read_text().splitlines()))
    for name in list(published[0])[1:]:
        best = max(float(row[name]) for row in published)
        instance = jm.read_instance(folder / f"{name}.mtx")
        result = jm.simulate(instance, ["contention", "contention:effort=0"], 10_000)
        own, fixed = result.policies.values()
        reach = (own.ci[1] - own.ci[0]) / 2
        yield [
            name,
            f"{best:.3f}",
            f"{own.ratio:.4f} ± {reach:.4f}",
            f"{(own.ratio - best) / (1 - best):.0%}",
            f"{fixed.ratio:.4f}",
        ]


def families() -> Rows:
    """Ratios beside the strongest published rules, and the paired lead over the best of them."""
    yield ["Graph", "Rates", *(f"`{name}`" for name in ["contention", *RIVALS]), "Lead"]
    for spec, regime in FAMILIES:
        instance = jm.rerate(jm.family(spec), regime)
        result = jm.simulate(instance, ["contention", *RIVALS], 2_000, 10_000)
        ratios = [estimate.ratio for estimate in result.policies.values()]
        lead = result.difference("contention", RIVALS[np.argmax(ratios[1:])])
        shown = f"{lead.ratio:+.4f} ± {lead.stderr / result.opt.mean:.4f}"
        yield [f"`{spec}`", regime, *(f"{ratio:.4f}" for ratio in ratios), shown]


def small_instances() -> Iterator[jm.Instance]:
    """Twenty of each size. Each gives rates to a few of 120 random types, to share a program."""
    rng = np.random.default_rng(2026)
    for bins, horizon in SIZES:
        degrees = rng.integers(1, 6, size=(120, 1))
        pool = jm.Instance.from_matrix(rng.random((120, bins)).argsort(axis=1) < degrees)
        for number in range(20):
            types = rng.choice(120, rng.integers(bins // 2 + 1, 2 * bins + 1), replace=False)
            rates = np.zeros(120)
            rates[types] = rng.lognormal(0, number % 2, len(types))
            yield pool.with_rates(rates, horizon)


def optimal() -> Rows:
    """How far each policy is below `optimal`, on the same sequences."""
    names = ["contention", "contention:effort=0", "greedy"]
    gaps, errors = [], []
    for instance in small_instances():
        result = jm.simulate(instance, ["optimal", *names], 10_000)
        differences = [result.difference("optimal", name) for name in names]
        value = jm.optimal_value(instance)
        gaps.append([difference.mean / value for difference in differences])
        errors.append([difference.stderr / value for difference in differences])
    yield ["Policy", "Mean", "Median", "Worst"]
    for name, gap, error in zip(names, np.transpose(gaps), np.transpose(errors), strict=True):
        yield [
            f"`{name}`",
            f"{gap.mean():.3%} ± {np.linalg.norm(error) / len(gap):.3%}",
            f"{np.median(gap):.3%}",
            f"{gap.max():.2%} ± {error[gap.argmax()]:.2%}",
        ]


def tuning(folder: Path) -> Rows:
    """What `tune` adds at its defaults."""
    yield ["Graph", "Start", "Its ratio", "Tuned", "Matches added"]
    for name, start in TUNINGS:
        found = jm.tune(jm.read_instance(folder / f"{name}.mtx"), start)
        ratios = [f"{estimate.ratio:.4f}" for estimate in found.result.policies.values()]
        gain = f"{found.gain.mean:.3f} ± {found.gain.stderr:.3f}"
        yield [name, f"`{start}`", *ratios, gain if found.improved else "none: the start is kept"]


if __name__ == "__main__":
    print_chosen_table("Measure contention and tune.", [benchmark, families, optimal, tuning])
