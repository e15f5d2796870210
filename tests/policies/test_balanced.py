import functools
import itertools

import jax
import numpy as np
import pytest
from support import assert_frequencies, assert_near, decisions, random_instance

import jaxmatch as jm
from jaxmatch.policies.sampling.balanced import network_of, rebalance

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


def test_bad_sweeps_and_hopeless_sizes_are_refused():
    with pytest.raises(jm.InputError, match="sweeps is 0"):
        jm.simulate(INSTANCE, "balanced:sweeps=0")
    with pytest.raises(jm.InputError, match="Lower sweeps"):
        jm.simulate(jm.family("disjoint:n=2000"), "balanced:sweeps=100000")
