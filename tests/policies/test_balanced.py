import dataclasses
import functools
import itertools

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression
from support import assert_frequencies, assert_near, decisions, random_instance

import jaxmatch as jm
from jaxmatch.policies.sampling.balanced_bins import Weights, reweigh, settled, usual_sweeps
from jaxmatch.policies.sampling.balanced_edges import Flow, network_of, rebalance
from jaxmatch.policies.sampling.ordered_sums import LOG_ZERO, OCTAVE, levels_of, log_sums

INSTANCE = random_instance(3, 9, 7, 0.3, rates=np.linspace(0.2, 1.8, 9), horizon=8)
MATRIX = INSTANCE.matrix.toarray()


def exact_loads(free):
    """Peel off the set of bins with the least adjacent rate per bin, again and again."""
    loads, rates, left = np.zeros(INSTANCE.bins), INSTANCE.rates, list(np.flatnonzero(free))
    while left:
        sets = [list(s) for k in range(len(left)) for s in itertools.combinations(left, k + 1)]
        load, bins = min((rates @ MATRIX[:, s].any(axis=1) / len(s), s) for s in sets)
        loads[bins] = load
        rates, left = rates * ~MATRIX[:, bins].any(axis=1), sorted(set(left) - set(bins))
    return loads


@functools.cache
def every_free_set():
    return np.array(list(itertools.product([False, True], repeat=INSTANCE.bins)))


@functools.cache
def solved_flows(sweeps):
    """[free sets, types, bins], from an even start."""
    solve = functools.partial(rebalance, (network_of(INSTANCE), np.int32(sweeps)))
    shares = jax.vmap(solve, (None, 0))(np.zeros(INSTANCE.edges + 1, "f4"), every_free_set())
    flows = np.zeros((len(shares), *MATRIX.shape))
    flows[:, INSTANCE.edge_types, INSTANCE.edge_bins] = shares[:, :-1]
    return flows * INSTANCE.rates[:, None]


def test_sweeps_converge_to_the_exact_loads_of_every_free_set():
    exact = np.array([exact_loads(free) for free in every_free_set()])
    errors = [np.abs(solved_flows(n).sum(axis=1) - exact).max() for n in (1, 8, 2000)]
    assert errors[0] > 2 * errors[1]
    assert errors[2] < 2e-3
    served = every_free_set() @ MATRIX.T
    assert np.allclose(solved_flows(1).sum(axis=2), served * INSTANCE.rates, atol=1e-5)


def test_default_sweeps_match_as_many_as_the_converged_rule(optimised):
    flows = dict(zip(map(tuple, every_free_set()), solved_flows(2000).sum(axis=1), strict=True))

    @functools.cache
    def value(free, left):
        if not left:
            return 0
        chances, total = flows[free] / INSTANCE.horizon, 0
        for bin_ in np.flatnonzero(free):
            total += chances[bin_] * (1 + value((*free[:bin_], False, *free[bin_ + 1 :]), left - 1))
        return total + (1 - chances.sum()) * value(free, left - 1)

    result = jm.simulate(INSTANCE, ["balanced", "random"], 100_000)
    expected = value((True,) * INSTANCE.bins, INSTANCE.horizon)
    assert_near(result.policies["balanced"], expected)
    assert result.policies["random"].mean < expected - 10 * result.policies["random"].stderr


def test_tied_loads_are_split_by_the_flow_and_nobody_is_dropped():
    types, bins = decisions(jm.Instance.from_matrix([[1, 0], [1, 1]], [1, 2]), "balanced", 4096)
    assert_frequencies(np.bincount(bins[types[:, 0] == 1, 0]), [1 / 4, 3 / 4])
    assert (bins[types[:, 1] == 1, 1] >= 0).all()


def test_sums_of_logarithms_hold_over_thousands_of_octaves():
    rng = np.random.default_rng(0)
    matrix = np.arange(70) < np.array([0, 1, 2, 9, 70])[:, None]
    logs = rng.integers(-3 * OCTAVE, 3 * OCTAVE, (70, 4)) + np.array([0, -1, 1, 0]) * 2**29
    logs[:, 3] *= 5000
    found = jax.jit(log_sums)(
        levels_of(sp.csr_array(matrix)), np.int32(np.vstack([logs, [LOG_ZERO] * 4]))
    )
    exact = [np.logaddexp2.reduce(logs[row] / OCTAVE) for row in matrix[1:]]
    assert np.abs(np.asarray(found)[1:-1] / OCTAVE - exact).max() < 1e-3
    assert (np.asarray(found)[[0, -1]] < LOG_ZERO + 16 * OCTAVE).all()


def loads_under(instance, weights, free):
    """Each type splits its rate among its free neighbours, in proportion to 2 ** weights."""
    logs = np.where((instance.matrix.toarray() > 0) & free, weights[:-1] / OCTAVE, -np.inf)
    totals = np.logaddexp2.reduce(logs, axis=1, keepdims=True)
    return instance.rates @ 2 ** (logs - np.where(totals > -np.inf, totals, 0))


def test_weights_converge_to_the_exact_loads_of_every_free_set():
    tables, sets = Weights.of(INSTANCE, 5000), every_free_set()
    weights = settled(jax.vmap(reweigh, (None, None, 0))(tables, tables.start(), sets))
    for free, row in zip(sets, np.asarray(weights), strict=True):
        assert np.allclose(loads_under(INSTANCE, row, free), exact_loads(free), rtol=3e-3)


def test_usual_weights_follow_the_exact_loads_as_closely_as_shares_do():
    """Type y is adjacent to the bins from y on, so the loads are an isotonic regression."""
    size, rng = 260, np.random.default_rng(0)
    instance = jm.Instance.from_matrix(np.triu(np.ones((size, size))))
    tables, flow = jax.device_put(
        (Weights.of(instance, usual_sweeps(instance)), Flow.of(instance, 8))
    )
    state, shares, free, errors = tables.start(), flow.start(), np.ones(size, bool), []
    for number, bin_ in enumerate(rng.permutation(size)[:100]):
        free = free & (np.arange(size) != bin_)
        state, shares = reweigh(tables, state, free), rebalance(flow[:2], shares, free)
        if number % 10 == 9:
            exact = np.zeros(size)
            own = np.diff(np.flatnonzero(free), prepend=-1)
            exact[free] = isotonic_regression(own).x
            ours = loads_under(instance, np.asarray(settled(state)), free)
            theirs = np.bincount(instance.edge_bins, np.asarray(shares)[:-1])
            errors.append([np.abs(loads - exact).sum() / size for loads in (ours, theirs)])
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 0.4 * theirs < 0.02  # Without momentum, it is 0.44 of theirs.


def test_many_bins_split_a_tie_by_the_flow_whatever_the_batch_and_padding():
    """The tied pair again, beside a type of rate 0 and bins that only it reaches."""
    matrix = np.zeros((3, 300))
    matrix[0, 0] = matrix[1, :2] = matrix[2, 2:] = 1
    instance = jm.Instance.from_matrix(matrix, [1, 2, 0])
    policy = jm.get_policy("balanced")
    types, bins = decisions(instance, policy, 2048)
    assert_frequencies(np.bincount(bins[types[:, 0] == 1, 0]), [1 / 4, 3 / 4])
    assert (bins[types[:, 1] == 1, 1] >= 0).all()
    unpadded = dataclasses.replace(policy, step=policy.step.step)
    assert (decisions(instance, unpadded, 5)[1] == bins[:5]).all()


def test_bad_sweeps_and_hopeless_sizes_are_refused():
    with pytest.raises(jm.InputError, match="sweeps is 0"):
        jm.simulate(INSTANCE, "balanced:sweeps=0")
    with pytest.raises(jm.InputError, match="Lower sweeps"):
        jm.simulate(jm.family("disjoint:n=2000"), "balanced:sweeps=100000")
