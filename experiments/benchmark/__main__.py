"""Time jaxmatch beside a SciPy loop and Numba loops, and print Markdown tables.

    python experiments/benchmark [DATA] [--parts PART ...]

DATA holds benchmark/{Caltech36,CE-GN,beause,mbeaflw}.mtx and files/out.opsahl-collaboration.
Missing files are skipped. Each case runs in a fresh process, on JAX's default device.
"""

import argparse
import statistics
import sys
from pathlib import Path

from backtest import backtest, coverage
from demanding import capacities, growth, harmonic
from device import device
from pricing import pricing
from reporting import case, child, table
from returns import returns
from startup import startup
from weights import large_bins, weighted_growth, weights
from whole import whole

LARGE = ("Caltech36", "CE-GN", "beause", "mbeaflw")
REGULAR = "left-regular:n=1000,degree=3"
POLICIES = ("adaptive", "ranking", "greedy")
PUBLISHED = """regularized-greedy swor poisson-ocs min-degree balance-swor balance-ocs ranking
    haeupler top-half correlated adaptive brubach jaillet-lu jaillet-lu-general bahmani-kapralov
    feldman""".split()  # noqa: SIM905


def peers(graphs):
    runs = {
        name: case("measure", spec, POLICIES, 256 if name == "opsahl" else 1024, 3, cores=1)
        for name, spec in graphs.items()
    }
    times = {name: run["microseconds"] for name, run in runs.items()}

    def ratio(name, top, bottom):
        return times[name][top] / times[name][bottom] if {top, bottom} <= set(times[name]) else None

    def mean(top, bottom):
        ratios = (ratio(name, top, bottom) for name in times)
        return statistics.geometric_mean(filter(None, ratios))

    jobs = ("optimum", "optimum pure", "optimum scipy", "optimum numba", "statistics")
    pairs = (("optimum scipy", "optimum"), ("optimum numba", "optimum"))
    table(
        "The optimum on one core, µs per sequence",
        [
            "Graph",
            "jaxmatch",
            "`pure`",
            "SciPy",
            "Numba",
            "Statistics",
            "SciPy / ours",
            "Numba / ours",
        ],
        [[name, *map(times[name].get, jobs), *(ratio(name, *p) for p in pairs)] for name in times]
        + [["geometric mean", *[None] * 5, *(mean(*p) for p in pairs)]],
    )
    columns = [(job, f"{job} numba") for job in POLICIES]
    table(
        "Policies on one core, sampling included, µs per sequence",
        ["Graph", *(title for job in POLICIES for title in (job, "Numba", "ours / Numba"))],
        [
            [name, *(x for p in columns for x in (*map(times[name].get, p), ratio(name, *p)))]
            for name in times
        ]
        + [
            [
                "geometric mean",
                *(x for p in columns for x in (None, None, mean(*p))),
            ]
        ],
    )
    compiled = ("optimum", "statistics", *POLICIES)
    table(
        "Compile time on one core, s, and the peak memory of the whole case, peers included",
        ["Graph", *compiled, "MB"],
        [
            [name, *map(run["compile"].get, compiled), run["megabytes"]]
            for name, run in runs.items()
        ],
    )


def cores(graphs):
    rows = []
    for name in [name for name in ("Caltech36", "CE-GN", "regular") if name in graphs]:
        sequences = {"regular": 16_384, "CE-GN": 2048}.get(name, 4096)
        # Alternate the two, so that a slow spell hits both.
        runs = [case("whole_run", graphs[name], sequences, 2, cores=n) for n in (1, 2, 1, 2)]
        one, two = (min(run["microseconds"] for run in runs[n::2]) for n in (0, 1))
        rows.append([name, one, two, one / two])
    title = "`simulate` with three policies, statistics included, µs per sequence"
    table(title, ["Graph", "One core", "Two cores", "Gain"], rows)


def process(graphs):
    if "Caltech36" not in graphs:
        return
    path = graphs["Caltech36"]
    scipy = case("scipy_loop", path, 20_000, cores=1)["seconds"]
    rows = [["SciPy loop, 20,000 optima alone", scipy, 1.0, None]]
    for title, names in (
        ("`adaptive`, `non-adaptive`, `ranking`", ("adaptive", "non-adaptive", "ranking")),
        ("The 16 published rows", PUBLISHED),
    ):
        flags = [f"--policy={name}" for name in names] + ["--samples=10000", "--stat-samples=10000"]
        _, seconds, megabytes = child(["-m", "jaxmatch", "run", path, *flags])
        rows.append([title, seconds, seconds / scipy, megabytes])
    title = "`jaxmatch run` on Caltech36 at 10,000 + 10,000 sequences, as a whole process"
    table(title, ["Job", "Seconds", "Over SciPy's", "Peak MB"], rows)


def many(graphs):
    run = case("many_graphs", 200, cores=1)
    table(
        "200 different 30 × 20 graphs at 1,000 + 1,000 sequences, on one core, from cold, s",
        ["`simulate`, three policies", "SciPy, the optima alone"],
        [[run["ours"], run["scipy"]]],
    )


def scale(graphs):
    rows, before = [], None
    for types, sequences in ((1000, 16_384), (10_000, 2048), (100_000, 512)):
        run = case("whole_run", f"left-regular:n={types},degree=3", sequences, 2)
        step = before and run["microseconds"] / before
        rows.append([types, run["microseconds"], step, run["megabytes"]])
        before = run["microseconds"]
    title = "`simulate` with three policies, statistics included, on 3-neighbour graphs"
    table(title, ["Types", "µs per sequence", "Step", "Peak MB"], rows)
    rows = [
        [sequences, case("whole_run", REGULAR, sequences, 0)["megabytes"]]
        for sequences in (10_000, 100_000)
    ]
    table("Peak memory on the smallest of them", ["Sequences", "Peak MB"], rows)


def policies(graphs):
    name = "Caltech36" if "Caltech36" in graphs else "regular"
    costs = case("every_policy", graphs[name], 256, cores=1)["policies"]
    table(
        f"Every policy on {name}, on one core",
        ["Policy", "Preparation, s", "Compile, s", "µs per sequence", "µs per decision of a plan"],
        [[f"`{policy}`", *cost] for policy, cost in costs.items()],
    )


PARTS = {
    part.__name__: part
    for part in (
        *(whole, peers, many, cores, process, scale, growth, capacities, harmonic),
        *(policies, pricing, startup, weights, weighted_growth, large_bins),
        *(returns, backtest, coverage, device),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=Path("data"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    graphs = {name: options.data / "benchmark" / f"{name}.mtx" for name in LARGE}
    graphs |= {"regular": REGULAR, "hard-mixed": "hard-mixed:n=1000"}
    graphs["opsahl"] = options.data / "files" / "out.opsahl-collaboration"
    for name, spec in list(graphs.items()):
        if isinstance(spec, Path) and not spec.exists():
            print(f"Skipping {name}: {spec} is missing.", file=sys.stderr)
            del graphs[name]
    for part in options.parts:
        PARTS[part]({name: str(spec) for name, spec in graphs.items()})


if __name__ == "__main__":
    main()
