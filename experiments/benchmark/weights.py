"""The weighted optimum beside its peers, and how it grows with the graph and with its bins."""

import itertools
import statistics
import sys

from reporting import case, table
from weighted_peers import MISSING, PEERS

KINDS = ("random", "stars", "on bins")
SPARSE = "left-regular:n={},degree=5"


def measured(function, *arguments):
    return case(function, *arguments, cores=1, script="weighted_cases.py")


def weights(graphs):
    if MISSING:
        print(f"Skipping {', '.join(MISSING)}: install ortools, pylmcf and lapx.", file=sys.stderr)
    chosen = {"1,000 types of degree 5": SPARSE.format(1000), "dense 100 × 100": [100, 100]}
    chosen |= {name: spec for name, spec in graphs.items() if name == "Caltech36"}
    rows = []
    for (name, graph), kind in itertools.product(chosen.items(), KINDS):
        run = measured("beside_peers", graph, kind, 256, 3)
        ours, *others = map(run["microseconds"].get, ("jaxmatch", "pure", *PEERS))
        rows.append([f"{name}, {kind}", ours, *others, run["compile"], min(others[1:]) / ours])
    header = ["Case", "jaxmatch", "`pure`", *PEERS, "Compile, s", "Fastest peer / ours"]
    ratios, blanks = [row[-1] for row in rows], [None] * (len(header) - 2)
    rows.append(
        [f"geometric mean of the {len(ratios)}", *blanks, statistics.geometric_mean(ratios)]
    )
    rows.append(["the worst", *blanks, min(ratios)])
    table("The weighted optimum on one core, µs per sequence", header, rows)


def weighted_growth(graphs):
    rows = []
    for kind in (*KINDS, "on types", "wide"):
        runs = [measured("alone", SPARSE.format(n), kind, 1, 128, 1) for n in (1000, 10_000)]
        small, large = (run["jaxmatch"] for run in runs)
        rows.append([kind, small, large, large / small, *(run["megabytes"] for run in runs)])
    header = ["Weights", "1,000 types", "10,000", "Step", "Peak MB at 1,000", "at 10,000"]
    table("Its growth on graphs of degree 5, on one core, µs per sequence", header, rows)

    rows = []
    for types, bins, capacity in ((100, 100, 200), (1000, 10, 100)):
        run = measured("alone", [types, bins], "random", capacity, 128, 1)
        rows.append(
            [f"dense {types:,} × {bins}", capacity, run["jaxmatch"], run["f"], run["megabytes"]]
        )
    header = ["Graph", "Capacity", "Matching", "Statistics", "Peak MB"]
    table("With capacities and random weights, on one core, µs per sequence", header, rows)


def large_bins(graphs):
    names = ["jaxmatch", "HiGHS", *(["LEMON"] if "LEMON" in PEERS else [])]
    runs = {name: measured("ad_log", 100_000, name) for name in names}
    if len({run["value"] for run in runs.values()}) > 1:
        raise SystemExit(f"The solvers disagree on the log: {runs}")
    ours = runs["jaxmatch"]
    rows = [
        [name, run["seconds"], run["first"], *(run[k] / ours[k] for k in ("seconds", "first"))]
        for name, run in runs.items()
    ]
    header = ["Solver", "Seconds", "First call", "Over ours", "Over our first call"]
    table("100,000 impressions and six advertisers, on one core", header, rows)

    def row(title, function, size, detail):
        small, large = (measured(function, count, detail) for count in (size, 10 * size))
        pairs = (
            (1000 * small["seconds"], 1000 * large["seconds"]),
            (small["megabytes"], large["megabytes"]),
        )
        return [title, size, *(figure for a, b in pairs for figure in (a, b, b / a))]

    rows = [
        row("Impressions: `maximum_matching`", "ad_log", 10_000, "jaxmatch"),
        row("Impressions: `replay` of `greedy`", "replayed", 10_000, "capacities"),
        row("The same under budgets", "replayed", 10_000, "budgets"),
        row("Disposal: `simulate` of `greedy`", "with_disposal", 100, "greedy"),
        row("The same, larger", "with_disposal", 1000, "greedy"),
        row("Disposal: `exponential-averaging`", "with_disposal", 100, "exponential-averaging"),
        row("Disposal: `mean-field`", "with_disposal", 100, "mean-field"),
    ]
    header = ["Case", "Size", "ms", "At ten times", "Step", "Peak MB", "At ten times", "Step"]
    table("Ten times the impressions, or the capacity and the arrivals, on one core", header, rows)
