"""The paper's whole job, beside a Numba program: f, then `adaptive` and the optimum."""

import json
import statistics
import sys
import time
from pathlib import Path

from reporting import case, table

SAMPLES = 10_000
LARGE_SAMPLES = 2048  # For graphs of over 5,000 types.
OTHER_SIZES = {
    "100 types of degree 3": "left-regular:n=100,degree=3",
    "10,000 types of degree 3": "left-regular:n=10000,degree=3",
}


def whole(graphs):
    listed = {name: spec for name, spec in graphs.items() if name != "hard-mixed"}
    runs = {
        name: case("measure", spec, cores=1, script="whole.py")
        for name, spec in (listed | OTHER_SIZES).items()
    }

    def row(name):
        run = runs[name]
        ratios = (f"{run[side]['ratio']:.3f}" for side in ("ours", "numba"))
        times = [run[side]["microseconds"] for side in ("ours", "numba")]
        firsts = (run[side]["first"] for side in ("ours", "numba"))
        return [name, *times, times[1] / times[0], *firsts, *ratios]

    mean = statistics.geometric_mean(row(name)[3] for name in listed)
    sides = ("ours", "Numba")
    table(
        "The whole job on one core",
        ["Graph", "Ours, µs", "Numba, µs", "Numba / ours"]
        + [f"First call, s: {side}" for side in sides]
        + [f"`adaptive`: {side}" for side in sides],
        [
            *map(row, listed),
            ["geometric mean", None, None, mean, *[None] * 4],
            *map(row, OTHER_SIZES),
        ],
    )


def measure(spec):
    from cases import Stopwatch, load_instance
    from whole_job_peer import by_rising_degree, whole_job

    import jaxmatch as jm

    instance = load_instance(spec)
    samples = SAMPLES if instance.types <= 5000 else LARGE_SAMPLES

    def ours():
        result = jm.simulate(instance, ["adaptive"], samples, samples, progress=False)
        return result.policies["adaptive"].mean, result.opt.mean

    def numba():
        return whole_job(*by_rising_degree(instance.matrix), samples)

    watch, found = Stopwatch(samples), {}
    for job in (ours, numba):
        start = time.perf_counter()
        watch.add(job.__name__, job)
        played, best = watch.values[job.__name__]
        found[job.__name__] = {"first": time.perf_counter() - start, "ratio": played / best}
    if abs(watch.values["ours"][1] / watch.values["numba"][1] - 1) > 0.01:
        raise SystemExit(f"The optima disagree on {Path(spec).name}: {watch.values}")
    for name, microseconds in watch.microseconds(3).items():
        found[name]["microseconds"] = microseconds
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
