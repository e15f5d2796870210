import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

import jaxmatch as jm
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.programs import sample, solve, solve_with_ties

ROOT, SEQUENCES = np.uint32([3, 4]), 24


def drawn(instance):
    problem = jm.pure.problem(instance)
    return problem.optimum, sample(problem.sampler, ROOT, 0, SEQUENCES, SEQUENCES)


def scipy_sizes(instance, arrivals):
    degree, seed, _ = arrivals.drawn
    bins = np.arange(instance.bins)[:, None, None]
    edges = np.asarray(shuffled_bins(seed, bins, instance.bins, inverse=True) < degree)
    return [(maximum_bipartite_matching(sp.csr_array(one)) >= 0).sum() for one in edges.T]


@pytest.mark.parametrize(
    "rates",
    [
        {2: 48, 3: 48, 120: 24},
        {1: 30, 2: 40, 3: 50},
        # Few bins are left to the wide arrivals, so their last neighbours matter.
        *({1: 60, 2: 50, degree: 10} for degree in (9, 14, 15, 57, 119)),
        {1: 100, 4: 5, 5: 5, 8: 5, 9: 5},
    ],
)
def test_the_optimum_is_scipys(rates):
    instance = jm.DrawnInstance.from_degrees(120, rates)
    optimum, arrivals = drawn(instance)
    assert solve(optimum, arrivals).matched.tolist() == scipy_sizes(instance, arrivals)


@pytest.mark.parametrize("degree", [9, 14, 15, 57, 119])
def test_the_rows_of_a_wide_arrival_hold_its_neighbours(degree):
    optimum, arrivals = drawn(jm.DrawnInstance.from_degrees(120, {degree: 1}))
    solver = optimum.graphs
    rows = np.asarray(solver._split(arrivals.drawn))[..., 0]
    seed = tuple(word[0, 0] for word in arrivals.drawn.seed)
    expected = shuffled_bins(seed, np.arange(degree), 120).tolist()
    assert sorted(rows[rows < solver.bins]) == sorted(expected)


def test_padding_changes_no_placed_class():
    optimum, arrivals = drawn(jm.family("cuckoo:n=120,choices=2.5,load=1.06"))
    wider = dataclasses.replace(optimum, graphs=dataclasses.replace(optimum.graphs, bins=2048))
    placed = [solve_with_ties(one, arrivals, ROOT, 0)[1].tolist() for one in (optimum, wider)]
    assert placed[0] == placed[1]
