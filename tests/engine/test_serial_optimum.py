"""The solvers that take one sequence after another, against SciPy, and the choice of them."""

import numpy as np
import pytest
from engine.test_drawn_optimum import ROOT, drawn, scipy_sizes
from engine.test_optimum import assert_maximum, path, skewed_arrivals
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_legal, needs_single_loops, scipy_size

import jaxmatch as jm
from jaxmatch.engine import choice, programs
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.cpu.flow import SerialFlow
from jaxmatch.engine.cpu.matching import SerialMatching
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.solvers import serial_optimum
from jaxmatch.runtime import backend

pytestmark = needs_single_loops
TYPES, BINS, EDGES, STEPS = 300, 280, 1000, 512


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(choice, "SEARCH_LIMITS", dict.fromkeys(choice.SEARCH_LIMITS, 2**20))


def chosen(instance, arrivals):
    if not isinstance(arrivals, Arrivals):
        arrivals = Arrivals(np.int32(arrivals).T)

    def trial(optimum):
        return programs.solve(optimum, arrivals).matched[0]

    steps, first = len(arrivals.types), np.asarray(arrivals.types)[:, 0]
    return serial_optimum(instance, size_class([instance]), steps, first, trial)


def uneven(seed, **settings):
    """Some hubs, some leaves and some isolated nodes. All seeds share a few programs."""
    rng = np.random.default_rng(seed)
    odds = np.outer(*(rng.gamma(rng.choice([2, 20]), size=count) for count in (TYPES, BINS)))
    matrix = np.zeros(odds.size, bool)
    matrix[rng.choice(odds.size, EDGES, replace=False, p=odds.ravel() / odds.sum())] = True
    return jm.Instance.from_matrix(matrix.reshape(odds.shape), **settings)


@pytest.mark.parametrize(("top", "solver"), [(1, SerialMatching), (3, SerialFlow)])
@settings(max_examples=15)
@given(seed=st.integers(0, 999), length=st.sampled_from([30, 280, STEPS]))
def test_matchings_are_legal_and_maximum(top, solver, always, optimised, seed, length):
    capacities = np.random.default_rng(seed).integers(1, top + 1, size=BINS)
    instance = uneven(seed, capacities=capacities * (np.arange(BINS) > 4))
    arrivals = skewed_arrivals(seed, TYPES, STEPS, 8)
    arrivals[:, length:] = -1
    optimum = chosen(instance, arrivals)
    assert isinstance(optimum.solver, solver)
    bins = np.asarray(programs.match(optimum, np.int32(arrivals)))
    assert_legal(instance, arrivals, bins)
    sizes = [scipy_size(instance, row) for row in arrivals]
    assert (bins >= 0).sum(axis=1).tolist() == sizes
    assert programs.solve(optimum, Arrivals(np.int32(arrivals).T)).matched.tolist() == sizes


@pytest.mark.parametrize("capacity", [1, 2])
def test_long_augmenting_paths(capacity, always):
    ends = [[600, -1], [601, -1], [600, 601]]
    arrivals = np.repeat([[*range(600), *end] for end in ends], capacity, axis=1)
    order = np.random.default_rng(0).permutation(601)
    matrix = path(600).matrix[:, order]
    assert_maximum(jm.Instance.from_matrix(matrix, capacities=capacity), arrivals)


def test_large_amounts_huge_capacities_and_no_edges(always):
    arrivals = skewed_arrivals(0, TYPES, 8192, 2)
    assert_maximum(uneven(0, capacities=np.where(np.arange(BINS) % 9, 20, 2**31 - 1)), arrivals)
    for capacity in (1, 2):
        empty = jm.Instance.from_matrix(np.zeros((TYPES, 2)), capacities=capacity)
        assert jm.maximum_matching(empty, [[0, 299, -1]]).tolist() == [[-1, -1, -1]]


@pytest.mark.parametrize(
    "rates", [{1: 20, 2: 110, 3: 120, 300: 50}, {1: 90, 2: 150, 9: 30, 57: 20, 299: 10}]
)
def test_drawn_arrivals(rates, always, optimised):
    instance = jm.DrawnInstance.from_degrees(300, rates)
    arrivals = drawn(instance)[1]
    optimum = chosen(instance, arrivals)
    assert programs.solve(optimum, arrivals).matched.tolist() == scipy_sizes(instance, arrivals)


def test_long_searches_leave_the_work_to_a_batch():
    instance, rng = jm.family("left-regular:n=4000,degree=5"), np.random.default_rng(0)
    arrivals = rng.integers(4000, size=(1, 4000))
    assert chosen(instance, arrivals) is None
    assert (jm.maximum_matching(instance, arrivals) >= 0).sum() == scipy_size(instance, arrivals[0])
    arrivals[:, 2000:] = -1
    assert chosen(instance, arrivals) is not None
    with backend.using(backend.Backend(is_cpu=False, memory=2**32)):
        assert chosen(instance, arrivals) is None
    assert chosen(instance.with_weights(1).with_budgets(2), arrivals) is None


def test_a_simulation_reads_poisson_arrivals_past_the_horizon(monkeypatch):
    instance = uneven(1).with_horizon(64)
    sampler = jm.pure.problem(instance, "poisson").sampler
    assert (programs.sample(sampler, ROOT, 0, 32, 32).types[64] >= 0).any()
    alone = jm.simulate(instance, [], 32, arrivals="poisson")
    monkeypatch.setattr(choice, "has_single_kernels", lambda: False)
    assert jm.simulate(instance, [], 32, arrivals="poisson").to_dict() == alone.to_dict()
