"""The serial solvers for weights, in each orientation, against SciPy and HiGHS."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, linprog
from support import assert_frequencies, compilations, needs_single_loops, random_instance
from test_weighted_optimum import (
    WEIGHTS,
    scipy_values,
    scores,
    skewed_arrivals,
    weighted,
    with_weights,
)

import jaxmatch as jm
from jaxmatch.engine import programs
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.choice import Paths, weighted_paths
from jaxmatch.engine.cpu.weighted.optimum import SerialWeighted
from jaxmatch.engine.problem import size_class

pytestmark = needs_single_loops
EVERY_WAY = [Paths(*flags) for flags in itertools.product([False, True], repeat=2)]
ROOT = np.uint32([1, 2])


def solver_of(instance, paths):
    """All graphs here have 24 to 31 nodes a side, and so share their programs."""
    optimum = SerialWeighted.of(instance, size_class([instance])._replace(edges=1024), paths)
    if paths == Paths(True, True):
        return dataclasses.replace(optimum, solver=dataclasses.replace(optimum.solver, units=1024))
    return optimum


def uses_of(optimum, arrivals, first=0):
    types = Arrivals(arrivals.T.astype("int32"))
    return np.asarray(programs.count_uses(optimum, types, ROOT, first, np.int32(0))[0])


def most_matched(instance, arrivals):
    """The size of the largest among the heaviest matchings."""
    matrix = np.zeros((instance.types, instance.bins))
    matrix[instance.edge_types, instance.edge_bins] = 100 * instance.weights + 1
    matrix = np.repeat(matrix, instance.capacities, axis=1)
    tables = (matrix[row[row >= 0]] for row in arrivals)
    return [np.count_nonzero(one[linear_sum_assignment(one, maximize=True)]) for one in tables]


def random_cases():
    """Crowded and empty graphs, with a few large bins or many small ones, and some of size 0."""
    shapes = itertools.product(WEIGHTS, [(0.03, 2, 1), (0.2, 2, 1), (0.3, 5, 1), (1, 30, 0.15)])
    for seed, (kind, (density, most, share)) in enumerate(shapes):
        rng = np.random.default_rng(seed)
        types, bins = rng.integers(24, 32, 2)
        capacities = rng.integers(most, size=bins) * (rng.random(bins) < share)
        capacities[0] = 2
        instance = random_instance(seed, types, bins, density, capacities=capacities)
        yield weighted(instance, kind, seed), skewed_arrivals(seed, types).astype("int32")


@pytest.mark.parametrize("paths", EVERY_WAY)
def test_the_matching_is_the_largest_of_the_heaviest_with_or_without_random_ties(paths):
    for instance, arrivals in random_cases():
        optimum = solver_of(instance, paths)
        values, sizes = scores(instance, arrivals, np.asarray(programs.match(optimum, arrivals)))
        assert values == scipy_values(instance, arrivals)
        if instance.weights.max() < 2**32:  # Past that, SciPy's floats lose the added 1.
            assert sizes == most_matched(instance, arrivals)
        uses = uses_of(optimum, arrivals)[: instance.edges]
        assert (uses @ instance.weights, uses.sum()) == (sum(values), sum(sizes))


@pytest.mark.parametrize("paths", EVERY_WAY)
def test_symmetric_edges_are_used_alike(paths):
    # Types 0 to 2 are alike, and so are bins 0 to 2. Type 3 is light, and takes what is left.
    edges = [(type_, bin_) for type_ in range(4) for bin_ in range(3)]
    instance = jm.Instance.from_edges(edges, capacities=[1, 1, 1, *[2] * 21], types=24, bins=24)
    optimum = solver_of(with_weights(instance, [5] * 9 + [2] * 3), paths)
    for present in ([0, 1, 2] * 4, [0, 1, 2, 3], [0, 3]):
        arrivals = np.full((16, 64), -1)
        arrivals[:, : len(present)] = present
        uses = sum(uses_of(optimum, arrivals, 16 * batch) for batch in range(128))[:12]
        heavy = uses[: 3 * len(set(present) - {3})]
        assert uses.sum() == 2048 * min(len(present), 3)
        assert_frequencies(heavy, np.full(len(heavy), 1 / len(heavy)))
        assert_frequencies(uses[9:], np.full(3, 1 / 3))


def test_ties_follow_the_number_of_the_sequence_and_not_its_batch():
    instance = weighted(random_instance(0, 30, 30, 0.3, capacities=2), "stars")
    optimum, arrivals = solver_of(instance, Paths(False, False)), skewed_arrivals(0, 30)
    early = np.where(np.arange(16)[:, None] < 5, arrivals, -1)
    late = np.pad(arrivals[5:], ((0, 5), (0, 0)), constant_values=-1)
    parts = uses_of(optimum, early) + uses_of(optimum, late, 5)
    assert (parts == uses_of(optimum, arrivals)).all()
    assert (parts != uses_of(optimum, arrivals, 16)).any()


def test_bins_without_a_limit_may_be_the_rows():
    capacities = [2**31 - 1] * 3 + [1] * 21
    instance = weighted(random_instance(0, 30, 24, 0.2, capacities=capacities), "on bins")
    arrivals = skewed_arrivals(0, 30).astype("int32")
    bins = np.asarray(programs.match(solver_of(instance, Paths(True, False)), arrivals))
    assert scores(instance, arrivals, bins)[0] == scipy_values(instance, arrivals)


@pytest.mark.parametrize("kind", ["stars", "wide"])
def test_a_log_of_impressions_has_the_optimum_of_highs(kind, optimised):
    capacities = [0, 1, 17, 400, 700, 5000]
    instance = weighted(random_instance(0, 2000, 6, 0.5, capacities=capacities), kind)
    log = np.random.default_rng(0).integers(2000, size=2000)
    assert weighted_paths(instance, size_class([instance]), 2000) == Paths(False, True)
    nodes = np.r_[instance.edge_types, 2000 + instance.edge_bins]
    sums = sp.csr_array((np.ones(len(nodes)), (nodes, np.tile(np.arange(instance.edges), 2))))
    limits = np.r_[np.bincount(log, minlength=2000), capacities]
    best = np.rint(linprog(-instance.weights, sums, limits).x) @ instance.weights
    bins = jm.maximum_matching(instance, log[None])
    assert scores(instance, log[None], bins)[0] == [best]
    with jax.enable_x64(True):
        assert (jm.maximum_matching(instance, log[None]) == bins).all()


def test_the_side_that_decides_the_weights_is_placed_and_few_large_nodes_are_columns():
    def chosen(types, bins, kind, capacity=1, steps=None):
        plain = random_instance(0, types, bins, 5 / min(types, bins), capacities=capacity)
        instance = weighted(plain, kind)
        return weighted_paths(instance, size_class([instance]), steps or bins * capacity)

    assert chosen(400, 300, "on bins") == Paths(True, False)
    assert chosen(300, 400, "on types") == Paths(False, False)
    assert chosen(2000, 6, "distinct", 300) == Paths(False, True)
    assert chosen(6, 2000, "distinct") == Paths(True, True)
    # A type that comes a thousand times is placed in bulk, which only the lists can do.
    assert chosen(300, 6, "distinct", 50_000) == Paths(False, False)


def test_small_graphs_share_a_program_whatever_their_weights():
    arrivals = skewed_arrivals(0, 20)
    jm.maximum_matching(weighted(random_instance(0, 30, 20, 0.2), "stars"), arrivals)
    with compilations() as names:
        for seed, kind in enumerate(WEIGHTS):
            instance = random_instance(seed, 20 + seed, 20, 0.1 * seed + 0.1, capacities=1 + seed)
            jm.maximum_matching(weighted(instance, kind), arrivals)
    assert names == []
