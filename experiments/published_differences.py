"""Show why five rows of the published table differ from ours, by changing one thing at a time.

    python experiments/published_differences.py FOLDER [--samples N]

FOLDER holds published.csv, and a Matrix Market file for each of its columns. The variants here
imitate the C++ library behind that table, faults included. None is part of jaxmatch. The GLPK
variant runs on the smaller graphs, if the package swiglpk is installed.
"""

import argparse
import csv
import dataclasses
import importlib.util
import itertools
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import jaxmatch as jm
from jaxmatch.policies.integral import (
    brubach_lp,
    haeupler,
    integral_flows,
    random_lists,
    short_cycles,
    two_matchings,
)
from jaxmatch.policies.integral.integral_flows import augment, largest_flow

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


def types_only(prepare, briefing):
    """Even out the flow among the types, and not among the bins."""
    instance = briefing.instance
    flow, types = largest_flow(instance, 2, 1), instance.edge_types
    unserved = np.pad(1 - np.bincount(types, flow, instance.types).astype(int), (0, instance.bins))
    flow = augment(types, instance.types + instance.edge_bins, np.ones_like(flow), unserved, flow)
    return two_matchings.coloured(instance, flow)


def whole_points(prepare, briefing, guide):
    """Draw the two candidates at points that are truncated to 0 or 1."""
    instance = briefing.instance
    partners, used = haeupler.disjoint_matchings(instance)
    masses = haeupler.spare_masses(instance, brubach_lp.guided(briefing, guide), used)
    shape = (random_lists.version_count(instance), *partners.shape)
    points = np.where(briefing.rng().random(shape) < 0.5, 1e-5, 1 - 1e-5)
    return haeupler.with_candidates(instance, partners, masses, points)


def lost_third(prepare, briefing, **options):
    """Lose a third of a unit whenever a cycle with one thick edge is broken."""
    moves = (((2, 1, 1, 1), (1, 2, 1, 0)), short_cycles.MOVES[1])
    with mock.patch.object(short_cycles, "MOVES", moves):
        return prepare(briefing, **options)


def shuffled_edges(prepare, briefing, **options):
    """Let the flow solver meet each node's edges in a random order, as an unsorted file would."""

    def shuffled_augment(tails, heads, limits, excess):
        # SciPy visits neighbours by number, so a randomly numbered node goes on every edge.
        middles = len(excess) + np.random.default_rng(0).permutation(len(tails))
        halves = (np.r_[tails, middles], np.r_[middles, heads], np.tile(limits, 2))
        return augment(*halves, np.pad(excess, (0, len(tails))))[: len(tails)]

    with (
        mock.patch.object(integral_flows, "augment", shuffled_augment),
        mock.patch.object(brubach_lp, "augment", shuffled_augment),
        mock.patch.object(brubach_lp, "guided", lambda *_: brubach_lp.solve(briefing.instance)),
    ):
        return prepare(briefing, **options)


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
    with mock.patch.object(brubach_lp, "guided", lambda *_: values):
        return prepare(briefing, guide=guide)


VARIANTS = {
    "feldman": {"edges shuffled": shuffled_edges},
    "bahmani-kapralov": {"bins not evened": types_only},
    "haeupler": {"draws truncated": whole_points},
    "jaillet-lu": {"a third lost": lost_third, "edges shuffled": shuffled_edges},
    "brubach": {
        "a third lost": lost_third,
        "edges shuffled": shuffled_edges,
        "GLPK's optimum": glpk_optimum,
    },
}


def ratios_on(instance, samples):
    """The estimate of every policy and of each of its variants, by name."""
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
