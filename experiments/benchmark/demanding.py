"""The cases that strain the engine most: capacities, size, and arrivals of every degree."""

from reporting import case, child, table

HARMONIC = "hard-harmonic:n=100000"


def measured(function, *arguments):
    return case(function, *arguments, cores=1, script="demanding_cases.py")["microseconds"]


def capacities(graphs):
    rows = []
    for degree in (3, 5, 10):
        times = measured("with_capacities", degree, 256, 3)
        ours, scipy, numba = map(times.get, ("jaxmatch", "scipy", "numba"))
        rows.append([degree, ours, scipy, numba, (scipy + numba) / ours])
    table(
        "`greedy` and the optimum on 1,000 types, 100 bins of capacity 200 and 20,000 arrivals, "
        "on one core, µs per sequence",
        ["Degree", "`simulate`", "SciPy's maximum flow", "Numba's `greedy`", "Peers / ours"],
        rows,
    )


def growth(graphs):
    small, large = (
        measured("beside_numba", *run) for run in ((10_000, 1024, 2), (100_000, 128, 2))
    )
    table(
        "The optimum and three policies on 3-neighbour graphs, on one core, µs per sequence",
        ["Code", "10,000 types", "100,000 types", "Step"],
        [[name, small[name], large[name], large[name] / small[name]] for name in small],
    )


def harmonic(graphs):
    _, seconds, megabytes = child(["-m", "jaxmatch", "run", HARMONIC])
    table("A whole process", ["Job", "Seconds", "Peak MB"], [[f"`{HARMONIC}`", seconds, megabytes]])
