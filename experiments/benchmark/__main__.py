"""Time jaxmatch beside a SciPy loop and Numba loops, and print Markdown tables.

    python experiments/benchmark [DATA] [--parts peers cores process scale policies]

DATA holds benchmark/{Caltech36,CE-GN,beause,mbeaflw}.mtx and files/out.opsahl-collaboration.
Missing files are skipped. Each case runs in a fresh process, on JAX's default device.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

LARGE = ("Caltech36", "CE-GN", "beause", "mbeaflw")
REGULAR = "left-regular:n=1000,degree=3"
POLICIES = ("adaptive", "ranking", "greedy")


def child(arguments, cores=None):
    """The standard output, seconds and peak megabytes of a process on the first `cores` cores."""

    def pin():
        if cores and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, preexec_fn=pin)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This case failed: {arguments}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return output, time.perf_counter() - start, megabytes


def case(function, *arguments, cores=None):
    """Call `function` of graph_case.py in a fresh process."""
    output, _, megabytes = child([__file__, "--case", json.dumps([function, *arguments])], cores)
    return json.loads(output) | {"megabytes": megabytes}


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)


def peers(graphs):
    runs = {
        name: case("measure", spec, POLICIES, 256 if name == "opsahl" else 1024, 5, cores=1)
        for name, spec in graphs.items()
    }
    times = {name: run["microseconds"] for name, run in runs.items()}
    core = [name for name in times if name in (*LARGE, "regular")]

    def ratio(name, top, bottom):
        return times[name][top] / times[name][bottom] if {top, bottom} <= set(times[name]) else None

    def mean(top, bottom):
        return statistics.geometric_mean(ratio(name, top, bottom) for name in core)

    jobs = ("optimum", "optimum scipy", "optimum numba", "statistics")
    pairs = (("optimum scipy", "optimum"), ("optimum numba", "optimum"))
    table(
        "The optimum on one core, µs per sequence",
        ["Graph", "jaxmatch", "SciPy", "Numba", "Statistics", "SciPy / ours", "Numba / ours"],
        [[name, *map(times[name].get, jobs), *(ratio(name, *p) for p in pairs)] for name in times]
        + [[f"geometric mean of the first {len(core)}", *[None] * 4, *(mean(*p) for p in pairs)]],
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
                f"geometric mean of the first {len(core)}",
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


PARTS = {"peers": peers}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=Path("data"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        import graph_case

        function, *arguments = json.loads(options.case)
        print(json.dumps(getattr(graph_case, function)(*arguments)))
        return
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
