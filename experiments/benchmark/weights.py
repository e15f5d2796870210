"""The weighted optimum beside its peers, its growth and memory, and its slowest cases."""

import itertools
import statistics
import sys

from reporting import case, table
from weighted_peers import PEERS

KINDS = ("random", "stars", "on bins")
SPARSE = "left-regular:n={},degree=5"


def measured(function, *arguments):
    return case(function, *arguments, cores=1, script="weighted_cases.py")


def weights(graphs):
    if "OR-Tools" not in PEERS:
        print("Skipping OR-Tools, the fastest peer on some graphs: it is missing.", file=sys.stderr)
    chosen = {"1,000 types of degree 5": SPARSE.format(1000), "dense 100 × 100": [100, 100]}
    chosen |= {name: spec for name, spec in graphs.items() if name == "Caltech36"}
    rows = []
    for (name, graph), kind in itertools.product(chosen.items(), KINDS):
        run = measured("beside_peers", graph, kind, 256, 3)
        ours, *others = map(run["microseconds"].get, ("jaxmatch", "pure", *PEERS))
        rows.append([f"{name}, {kind}", ours, *others, run["compile"], min(others[1:]) / ours])
    header = ["Case", "jaxmatch", "`pure`", *PEERS, "Compile, s", "Fastest peer / ours"]
    mean = statistics.geometric_mean(row[-1] for row in rows)
    rows.append([f"geometric mean of the {len(rows)}", *[None] * (len(header) - 2), mean])
    table("The weighted optimum on one core, µs per sequence", header, rows)

    rows = []
    for kind in (*KINDS, "on types", "wide"):
        runs = [measured("alone", SPARSE.format(n), kind, 1, 128, 1) for n in (1000, 10_000)]
        small, large = (run["microseconds"] for run in runs)
        rows.append([kind, small, large, large / small, *(run["megabytes"] for run in runs)])
    header = ["Weights", "1,000 types", "10,000", "Step", "Peak MB at 1,000", "at 10,000"]
    table("Its growth on graphs of degree 5, on one core, µs per sequence", header, rows)

    rows = []
    for types, bins, capacity in ((100, 100, 200), (1000, 10, 100)):
        run = measured("alone", [types, bins], "random", capacity, 128, 1)
        rows.append([f"dense {types:,} × {bins}", capacity, run["microseconds"], run["megabytes"]])
    header = ["Graph", "Capacity", "µs per sequence", "Peak MB"]
    table("With capacities and random weights, on one core", header, rows)
