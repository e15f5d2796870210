import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_legal, random_instance, scipy_size

import jaxmatch as jm
from jaxmatch.engine import choice
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.offline.auction import listed as listed_auction
from jaxmatch.engine.offline.flow.solver import FlowSolver
from jaxmatch.engine.offline.sliced.solver import SlicedSolver
from jaxmatch.engine.programs import solve, solve_with_ties

SIDES = st.sampled_from([1, 2, 7, 31, 32, 33, 63, 64, 65])
DENSITIES = st.sampled_from([0.02, 0.06, 0.2, 0.9])

pytestmark = pytest.mark.usefixtures("in_batches")


def make_optimum(instance):
    return jm.pure.problem(instance).optimum


def assert_maximum(instance, arrivals, **settings):
    bins = jm.maximum_matching(instance, arrivals, **settings)
    assert bins.shape == arrivals.shape
    assert_legal(instance, arrivals, bins)
    assert (bins >= 0).sum(axis=1).tolist() == [scipy_size(instance, row) for row in arrivals]


def skewed_arrivals(seed, types, steps, sequences=24):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(types + 1, rng.choice([0.3, 10])))
    return rng.choice(types + 1, (sequences, steps), p=shares) - 1


@settings(max_examples=25)
@given(st.integers(0, 999), SIDES, SIDES, DENSITIES, SIDES)
def test_matchings_are_legal_and_maximum(seed, types, bins, density, steps):
    assert_maximum(random_instance(seed, types, bins, density), skewed_arrivals(seed, types, steps))


@settings(max_examples=8)
@given(st.integers(0, 999), SIDES, SIDES, DENSITIES, st.sampled_from([3, 9, 60]), SIDES)
def test_capacities_match_maximum_flow(seed, types, bins, density, top, steps):
    capacities = np.random.default_rng(seed).integers(top, size=bins)
    instance = random_instance(seed, types, bins, density, capacities=capacities)
    assert_maximum(instance, skewed_arrivals(seed, types, 5 * steps, 12))


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0.005, 0.01, 0.015]), st.sampled_from([200, 600]))
def test_sparse_graphs_take_the_sliced_path(seed, density, steps):
    matrix = np.random.default_rng(seed).random((300, 250)) < density
    matrix[0, :90] = matrix[:70, 0] = True
    instance = jm.Instance.from_matrix(matrix)
    assert isinstance(make_optimum(instance).solver, SlicedSolver)
    assert_maximum(instance, skewed_arrivals(seed, 300, steps, 45))


def test_closed_bins_and_huge_capacities():
    arrivals = skewed_arrivals(0, 6, 40)
    assert_maximum(random_instance(0, 6, 5, 0.6, capacities=[1, 0, 1, 1, 0]), arrivals)
    assert_maximum(random_instance(0, 6, 5, 0.6, capacities=2**31 - 1), arrivals)


def test_a_type_with_hundreds_of_arrivals():
    matrix = sp.vstack([sp.eye_array(400), np.ones((1, 400))])
    instance = jm.Instance.from_matrix(matrix, [1] * 400 + [150])
    assert isinstance(make_optimum(instance).solver, FlowSolver)
    assert_maximum(instance, np.random.default_rng(0).choice(401, (8, 550), p=instance.rates / 550))


def path(length):
    """Type i has bins i and i + 1. Two more types hold one end each."""
    edges = [(i, i + side) for i in range(length) for side in (0, 1)]
    return jm.Instance.from_edges([*edges, (length, 0), (length + 1, length)])


@pytest.mark.parametrize(("capacity", "sliced_degree"), [(1, 0), (1, 3), (2, 0)])
def test_long_augmenting_paths(capacity, sliced_degree, optimised, monkeypatch):
    monkeypatch.setattr(choice, "SLICED_DEGREE", sliced_degree)
    # Whichever way the path's types first lean, one of the ends forces them all to move.
    ends = [[2000, -1], [2001, -1], [2000, 2001]]
    arrivals = np.repeat([[*range(2000), *end] for end in ends], capacity, axis=1)
    assert_maximum(path(2000).with_capacities(capacity), arrivals)


def test_paths_deeper_than_a_packed_label(monkeypatch):
    # Four bits are left for a label, as twelve are beside the number of one of a million bins.
    monkeypatch.setattr(listed_auction, "WORD_BITS", (301).bit_length() + 4)
    monkeypatch.setattr(choice, "SLICED_DEGREE", 0)
    ends = [[300, -1], [301, -1], [300, 301]]
    assert_maximum(path(300), np.array([[*range(300), *end] for end in ends]))


def test_a_batch_of_32769(optimised):
    instance = random_instance(3, 4, 4, 0.5)
    arrivals = np.random.default_rng(0).integers(4, size=(32_769, 4))
    bins = jm.maximum_matching(instance, arrivals, batch_size=32_769)
    assert_legal(instance, arrivals, bins)
    distinct, inverse = np.unique(arrivals, axis=0, return_inverse=True)
    sizes = np.array([scipy_size(instance, row) for row in distinct])[inverse]
    assert ((bins >= 0).sum(axis=1) == sizes).all()
    assert (
        solve(make_optimum(instance), Arrivals(arrivals.T.astype("int32"))).matched == sizes
    ).all()


@pytest.mark.parametrize(("capacity", "types"), [(1, 70), (1, 270), (3, 70)])
def test_random_ties_keep_the_size(capacity, types):
    instance = random_instance(1, types, 60, 4 / types, capacities=capacity)
    arrivals = skewed_arrivals(1, types, 64 * capacity, 128).astype("int32")
    optimum = make_optimum(instance)
    assert isinstance(optimum.solver, SlicedSolver) == (types > 256)
    (values, _), uses = solve_with_ties(optimum, Arrivals(arrivals.T), np.uint32([1, 2]), 0)
    assert values.tolist() == [scipy_size(instance, row) for row in arrivals]
    assert uses[: instance.edges].sum() == values.sum()


def test_one_sequence_no_edges_and_bad_ids():
    instance = jm.Instance.from_matrix(np.eye(2))
    assert jm.maximum_matching(instance, [1, 1, 0]).tolist() == [1, -1, 0]
    assert jm.maximum_matching(jm.Instance.from_matrix([[0]]), [[0, 0]]).tolist() == [[-1, -1]]
    with pytest.raises(jm.InputError, match=r"arrivals\[0, 1\] is 4294967296"):
        jm.maximum_matching(instance, [[0, 2**32]])
    with pytest.raises(jm.InputError, match="integer"):
        jm.maximum_matching(instance, [[0.5]])
