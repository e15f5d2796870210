"""The tables on the ceiling in docs/results.md, as Markdown on standard output.

python experiments/ceiling_figures.py generated
python experiments/ceiling_figures.py benchmark FOLDER
python experiments/ceiling_figures.py cost
"""

import itertools
import math
import multiprocessing
import time
from pathlib import Path

import numpy as np
from markdown_tables import Rows, print_chosen_table

import jaxmatch as jm

SIZES = (100, 300, 1000)
WEIGHTS = {"none": "", "uniform": ",weights=uniform"}
HEADER = ["Weights", "Optimum", "Ceiling", "Best policy", "Its value", "Its share", "Gap closed"]


def sparse_graph(types: int, weights: str, capacity: int = 1) -> jm.Instance:
    sizes = f"n={types},bins={types // capacity},capacities={capacity}"
    return jm.family(f"left-regular:{sizes},degree=3{WEIGHTS[weights]}")


def figures(instance: jm.Instance, samples: int) -> list[str]:
    """The gap is that between the optimum and the best of our own policies."""
    weighted = instance.weights is not None
    names = ["mean-field"] if weighted else ["mean-field", "contention"]
    result = jm.simulate(instance, names, samples, keep=True, ceiling=True)
    best = max(names, key=lambda name: result.policies[name].mean)
    rows, closed = result.sequences, "none"
    if result.ceiling.method != "optimum":
        gain, gap = rows["optimum"] - rows["ceiling"], rows["optimum"] - rows[best]
        share = gain.mean() / gap.mean()
        closed = f"{share:.1%} ± {(gain - share * gap).sem() / gap.mean():.1%}"
    places = 3 - math.floor(math.log10(result.opt.mean))
    optimum, top, own = (
        f"{rows[name].mean():,.{places}f}" for name in ("optimum", "ceiling", best)
    )
    share = f"{result.ceiling.shares[best].ratio:.3f}"
    return ["uniform" if weighted else "none", optimum, top, f"`{best}`", own, share, closed]


def generated(samples: int = 2000) -> Rows:
    """Random graphs of degree 3, with as many places as types."""
    yield ["Types", "Capacity", *HEADER]
    cases = [(types, 1) for types in SIZES] + [(SIZES[-1], 5), (SIZES[-1], 50)]
    for weights, (types, capacity) in itertools.product(WEIGHTS, cases):
        own = samples if capacity == 1 else samples // 4
        yield [f"{types:,}", str(capacity), *figures(sparse_graph(types, weights, capacity), own)]


def benchmark(folder: Path, samples: int = 2000, dense: int = 128) -> Rows:
    """The benchmark graphs, without and with weights. The larger get `dense` samples."""
    yield ["Graph", *HEADER]
    paths = sorted(folder.glob("*.mtx"), key=lambda path: path.stat().st_size)
    for weights, path in itertools.product(WEIGHTS, paths):
        instance = jm.read_instance(path)
        if weights == "uniform":
            instance = instance.with_weights(np.random.default_rng(2027).random(instance.edges))
        yield [path.stem, *figures(instance, samples if instance.edges < 10_000 else dense)]


def seconds(function: str, types: int, weights: str) -> list[float]:
    """The processor time of a first call, which compiles, and of a second."""
    instance, call, clock = sparse_graph(types, weights), getattr(jm, function), []
    for _ in range(2):
        start = time.process_time()
        call(instance)
        clock.append(time.process_time() - start)
    return clock


def cost() -> Rows:
    """`ceiling` beside `simulate`, both at their defaults, and each in a process of its own."""
    calls = ("first call", "second call")
    yield ["Types", "Weights", *(f"`ceiling` / `simulate`, {call}" for call in calls)]
    for weights, types in itertools.product(WEIGHTS, SIZES):
        jobs = [(function, types, weights) for function in ("ceiling", "simulate")]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            pairs = zip(*pool.starmap(seconds, jobs, chunksize=1), strict=True)
        yield [f"{types:,}", weights, *(f"{a:.2f} s / {b:.2f} s = {a / b:.1f}" for a, b in pairs)]


if __name__ == "__main__":
    print_chosen_table("Measure the ceiling.", [generated, benchmark, cost])
