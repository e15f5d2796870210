"""Show why five rows of the published table differ from ours, by changing one thing at a time.

    python experiments/published_differences.py FOLDER [--samples N]

FOLDER holds published.csv, and a Matrix Market file for each of its columns. The variants here
imitate the C++ library behind that table, faults included. None is part of jaxmatch. The GLPK
variant runs on the smaller graphs, if the package swiglpk is installed.

A variant takes a built-in policy's `prepare`, and changes what it is told or what it returns.
Every type has rate 1.

The causes follow, with those that `published.py --causes` shows. "Agree" means within 0.01.

- `regularized-greedy`, `top-half`, `correlated`, `adaptive`. Ties between optima in f. We break
  them at random, which spreads f over more edges; the library meets the bins in one order. With f
  from SciPy's matcher, which does too, all agree but the next case. Its
  order is not the library's: on CE-GN it puts `swor` and `poisson-ocs` 0.011 too high.
- `correlated` on lp_blend. The library keeps one heavy bin for a whole sequence, so nearly every
  arrival draws two opposite points instead. With the library's choice: it agrees.
- `jaillet-lu-general`. The library allows each edge twice the overflow that the LP allows a whole
  bin. With the library's choice: all agree but hi-tech, where ties between optima decide: six
  random orders of the nodes give 0.830 to 0.845.
- `bahmani-kapralov`. The library never evens the flow among the bins: it looks for unused ones on
  the side of the minimum cut where there can be none. With the library's choice: all agree.
- `haeupler`. The library truncates its random points to 0 or 1, so half its draws pick a type's
  first candidate, however little the LP puts there. With the library's choice: all agree.
- `jaillet-lu` on CE-GN. Ties between maximum flows. We meet a type's bins in rising order, and the
  library in that of its file, which here is unsorted. With the edges in
  a random order, it agrees.
- `brubach` on hi-tech, Caltech36 and mbeaflw. Ties between optima of its LP, which we solve as a
  maximum flow and the library by GLPK's simplex. Shuffled edges raise this rule by over 0.03 on
  three graphs. With the library's choice: the first two agree. This variant needs `swiglpk`, and
  runs on up to 20,000 edges, which leaves out the third.

The library also loses a third of a unit of flow whenever it breaks a 4-cycle with one thick edge.
That changes no figure beyond noise.
"""

import argparse
import copy
import csv
import dataclasses
import importlib.util
import itertools
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from library_flows import break_cycles, brubach_optimum, even_types, largest_flow, rounded

import jaxmatch as jm

TOLERANCE = 0.01
ARRIVALS_PER_SAMPLE = 1000
MAX_GLPK_EDGES = 20_000
ROWS = {
    "feldman": "FeldManEtAl",
    "bahmani-kapralov": "BahmaniKapralov",
    "haeupler": "HeauplerEtAl",
    "jaillet-lu": "JailletLu",
    "brubach": "BrubachEtAl",
}


def on_edges(prepare, instance, flow):
    """Prepare on the edges of `flow` alone, where it is the only maximum flow."""
    edges = np.c_[instance.edge_types, instance.edge_bins][flow > 0]
    narrowed = jm.Instance.from_edges(edges, types=instance.types, bins=instance.bins)
    return prepare(SimpleNamespace(instance=narrowed))


def guided_by(prepare, briefing, values):
    """Prepare with `values` in the place of the statistics, and follow those."""
    statistics = SimpleNamespace(values=values)
    told = SimpleNamespace(instance=briefing.instance, statistics=statistics, rng=briefing.rng)
    return prepare(told, guide="statistics")


def with_thirds(lists, instance, thirds):
    """`lists`, with each type's bins weighted by `thirds`."""
    bins, weights = np.full_like(lists.bins, -1), np.zeros_like(lists.weights)
    used = np.flatnonzero(thirds)
    types = instance.edge_types[used]
    cells = 0, types, np.arange(len(used)) - np.searchsorted(types, types)
    bins[cells], weights[cells] = instance.edge_bins[used], thirds[used]
    return lists._replace(bins=bins, weights=weights)


def shuffled_feldman(prepare, briefing):
    """Let the flow solver meet each node's edges in a random order, as an unsorted file would."""
    instance = briefing.instance
    return on_edges(prepare, instance, largest_flow(instance, 2, 1, shuffled=True))


def types_only(prepare, briefing):
    """Even out the flow among the types, and not among the bins. `feldman` then colours it."""
    instance = briefing.instance
    flow = even_types(instance, largest_flow(instance, 2, 1))
    return on_edges(jm.get_policy("feldman").prepare, instance, flow)


def whole_points(prepare, briefing, guide):
    """Draw the two candidates at points that are truncated to 0 or 1."""
    rng, told = briefing.rng(), copy.copy(briefing)

    def truncated(low, high, shape):
        return np.clip(np.floor(rng.uniform(low, high, shape)), 1e-5, 1 - 1e-5)

    told.rng = lambda: SimpleNamespace(uniform=truncated)
    return prepare(told, guide=guide)


def faulty_jaillet_lu(prepare, briefing, shuffled=False, lossy=False):
    """Find the flow with its edges `shuffled`, or lose a third in breaking its cycles."""
    instance = briefing.instance
    thirds = break_cycles(instance, largest_flow(instance, 3, 2, shuffled), lossy)
    return with_thirds(prepare(briefing), instance, thirds)


def shuffled_brubach(prepare, briefing, guide):
    """Follow the optimum that the flow solver finds with its edges in a random order."""
    return guided_by(prepare, briefing, brubach_optimum(briefing.instance, shuffled=True))


def lossy_brubach(prepare, briefing, guide):
    """Round and break cycles here, losing thirds. That leaves `prepare` only the weighting."""
    instance, rng = briefing.instance, briefing.rng()
    lists, values = prepare(briefing, guide=guide), brubach_optimum(instance)
    for version in range(len(lists.bins)):
        thirds = break_cycles(instance, rounded(instance, 3 * values, rng), lossy=True)
        one = guided_by(prepare, briefing, thirds / 3)
        lists.bins[version], lists.weights[version] = one.bins[0], one.weights[0]
    return lists


def glpk_optimum(prepare, briefing, guide):
    """Follow the optimum at which GLPK's simplex stops, with a row for every pair of edges."""
    import swiglpk as glpk

    instance = briefing.instance
    at_types = [np.flatnonzero(instance.edge_types == k) for k in range(instance.types)]
    at_bins = [np.flatnonzero(instance.edge_bins == k) for k in range(instance.bins)]
    pairs = [pair for edges in at_bins for pair in itertools.combinations(edges, 2)]
    rows = [(edges, 1) for edges in at_types + at_bins] + [(p, 1 - np.exp(-2)) for p in pairs]
    problem, columns = glpk.glp_create_prob(), range(1, instance.edges + 1)
    glpk.glp_term_out(glpk.GLP_OFF)
    glpk.glp_set_obj_dir(problem, glpk.GLP_MAX)
    glpk.glp_add_rows(problem, len(rows))
    glpk.glp_add_cols(problem, len(columns))
    for column in columns:
        glpk.glp_set_col_bnds(problem, column, glpk.GLP_DB, 0, 1 - np.exp(-1))
        glpk.glp_set_obj_coef(problem, column, 1)
    for row, (edges, limit) in enumerate(rows, 1):
        places, ones = glpk.intArray(len(edges) + 1), glpk.doubleArray(len(edges) + 1)
        for place, edge in enumerate(edges, 1):
            places[place], ones[place] = int(edge) + 1, 1
        glpk.glp_set_row_bnds(problem, row, glpk.GLP_UP, 0, limit)
        glpk.glp_set_mat_row(problem, row, len(edges), places, ones)
    glpk.glp_simplex(problem, None)
    values = np.array([glpk.glp_get_col_prim(problem, column) for column in columns])
    return guided_by(prepare, briefing, values)


VARIANTS = {
    "feldman": {"edges shuffled": shuffled_feldman},
    "bahmani-kapralov": {"bins not evened": types_only},
    "haeupler": {"draws truncated": whole_points},
    "jaillet-lu": {
        "a third lost": partial(faulty_jaillet_lu, lossy=True),
        "edges shuffled": partial(faulty_jaillet_lu, shuffled=True),
    },
    "brubach": {
        "a third lost": lossy_brubach,
        "edges shuffled": shuffled_brubach,
        "GLPK's optimum": glpk_optimum,
    },
}


def ratios_on(instance, samples):
    """The estimate of every policy and of each of its variants, by name."""
    if (instance.rates != 1).any():
        raise SystemExit("The variants need every type to have rate 1. Give a bare graph.")
    use_glpk = importlib.util.find_spec("swiglpk") and instance.edges <= MAX_GLPK_EDGES
    policies = [jm.get_policy(name) for name in ROWS]
    for policy in tuple(policies):
        for label, variant in VARIANTS[policy.name].items():
            if use_glpk or variant is not glpk_optimum:
                name, prepare = f"{policy.name}, {label}", partial(variant, policy.prepare)
                policies.append(dataclasses.replace(policy, name=name, prepare=prepare))
    samples *= max(1, ARRIVALS_PER_SAMPLE // instance.horizon)
    return jm.simulate(instance, policies, samples).policies


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=1024, help="short horizons get more")
    arguments = parser.parse_args()
    table = csv.DictReader((arguments.folder / "published.csv").read_text().splitlines())
    published = {row["algorithm"]: row for row in table}
    graphs = table.fieldnames[1:]
    instances = (jm.read_instance(arguments.folder / f"{graph}.mtx") for graph in graphs)
    results = [ratios_on(instance, arguments.samples) for instance in instances]

    print("| | " + " | ".join(graphs) + " |\n|---|" + "--:|" * len(graphs))
    for policy, row in ROWS.items():
        figures = [float(published[row][graph]) for graph in graphs]
        print(f"| Published, {row} | " + " | ".join(f"{x:.3f}" for x in figures) + " |")
        for name in (policy, *(f"{policy}, {label}" for label in VARIANTS[policy])):
            cells = (
                gap_cell(result[name].ratio - figure) if name in result else ""
                for result, figure in zip(results, figures, strict=True)
            )
            print(f"| {name} | " + " | ".join(cells) + " |")
    widest = max(e.ci[1] - e.ratio for result in results for e in result.values())
    print(f"\nEvery 95% interval is within ±{widest:.4f} of its ratio.")


def gap_cell(gap):
    text = f"{gap:+z.3f}"
    return f"**{text}**" if abs(gap) > TOLERANCE else text


if __name__ == "__main__":
    main()
