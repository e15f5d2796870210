import functools

import numpy as np
import pytest
from support import assert_legal, assert_near, decisions, random_instance, run_cli

import jaxmatch as jm


def brute_force(instance):
    """The best online value, with dropping an arrival allowed."""
    rows = [np.flatnonzero(row) for row in instance.matrix.toarray()]

    @functools.cache
    def value(room, left):
        if not left:
            return 0.0
        total = 0.0
        for row, rate in zip(rows, instance.rates, strict=True):
            after = [(*room[:z], room[z] - 1, *room[z + 1 :]) for z in row if room[z]]
            options = [value(room, left - 1), *(1 + value(state, left - 1) for state in after)]
            total += rate / instance.horizon * max(options)
        return total

    return value(tuple(instance.capacities.tolist()), instance.horizon)


def skewed(seed, capacities=None):
    rates = np.random.default_rng(seed).exponential(size=7) * (np.arange(7) != seed)
    return random_instance(seed, 7, 5, 0.45, rates=rates, horizon=6, capacities=capacities)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("capacities", [None, [2, 0, 1, 3, 99]])
def test_the_value_equals_a_brute_force_recursion(seed, capacities):
    instance = skewed(seed, capacities)
    assert jm.optimal_value(instance) == pytest.approx(brute_force(instance), abs=1e-12)


@pytest.mark.parametrize("capacities", [None, [2, 0, 1, 1, 1]])
def test_the_policy_attains_the_value_and_none_beats_it(capacities):
    instance = skewed(1, capacities)
    names = ["optimal", "adaptive+greedy", "ranking", "greedy"]
    result = jm.simulate(instance, names, samples=30_000, stat_samples=1000)
    value = jm.optimal_value(instance)
    assert_near(result.policies["optimal"], value)
    assert all(e.mean <= value + 4 * e.stderr for e in result.policies.values())
    assert result.policies["greedy"].mean < value - 4 * result.policies["greedy"].stderr
    assert_legal(instance, *decisions(instance, "optimal"))


def test_twenty_bins_equal_ten_independent_pairs(optimised):
    pair = np.array([[1, 1], [1, 0]])
    instance = jm.Instance.from_matrix(np.kron(np.eye(10), pair), horizon=12)
    # One pair, with the other nine's arrivals as a type that has no neighbour.
    alone = jm.Instance.from_matrix([*pair, [0, 0]], rates=[1, 1, 18], horizon=12)
    assert jm.optimal_value(instance) == pytest.approx(10 * brute_force(alone), abs=1e-10)
    result = jm.simulate(instance, "optimal", samples=4000)
    assert_near(result.policies["optimal"], 10 * brute_force(alone))


def test_bins_that_nothing_reaches_cost_nothing():
    sparse = jm.Instance.from_edges([(0, 5), (0, 900), (1, 5)], bins=1000)
    assert jm.optimal_value(sparse) == pytest.approx(1.75)
    assert_near(jm.simulate(sparse, "optimal", samples=2000).policies["optimal"], 1.75)
    assert jm.optimal_value(jm.Instance.from_matrix(np.zeros((2, 3)))) == 0


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (jm.Instance.from_matrix(np.eye(25)), "24 bins"),
        (jm.Instance.from_matrix(np.eye(10), horizon=50, capacities=9), "states"),
        (jm.Instance.from_matrix(np.eye(20), horizon=100_000), "100,000 arrivals"),
        (random_instance(0, 5000, 20, 0.5, horizon=20), "operations"),
    ],
)
def test_a_large_instance_is_refused(instance, message):
    with pytest.raises(jm.InputError, match=message):
        jm.optimal_value(instance)
    with pytest.raises(jm.InputError, match=message):
        jm.simulate(instance, ["adaptive", "optimal+greedy"], stat_samples=10**9)


def test_poisson_arrivals_are_refused(capsys):
    status, _, err = run_cli(
        capsys, "run", "disjoint:n=3", "-p", "optimal", "--arrivals", "poisson"
    )
    assert status == 2
    assert "known number of arrivals" in err


def test_a_long_chain_is_refused():
    with pytest.raises(jm.InputError, match="operations"):
        jm.optimal_value(jm.family("hard-mixed:n=100000"))
