import dataclasses

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import assert_legal, random_instance

import jaxmatch as jm
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.programs import solve

WEIGHTS = {
    "distinct": lambda rng, one: rng.integers(1, 100_000, one.edges),
    "stars": lambda rng, one: rng.integers(1, 6, one.edges),
    "zeros": lambda rng, one: rng.integers(0, 3, one.edges),
    "on bins": lambda rng, one: rng.integers(1, 1000, one.bins)[one.edge_bins],
    "on types": lambda rng, one: rng.integers(1, 1000, one.types)[one.edge_types],
    "near 2**31": lambda rng, one: 2**31 + rng.integers(-3, 4, one.edges),
    "wide": lambda rng, one: rng.integers(1, 9, one.edges) * 10 ** rng.integers(0, 12, one.edges),
}


def weighted(instance, kind, seed=0):
    weights = WEIGHTS[kind](np.random.default_rng(seed), instance)
    return dataclasses.replace(instance, weights=weights.astype(float))


def weight_matrix(instance):
    matrix = np.zeros((instance.types, instance.bins))
    matrix[instance.edge_types, instance.edge_bins] = instance.weights
    return matrix


def scipy_values(instance, arrivals):
    copies = np.minimum(instance.capacities, arrivals.shape[1])
    matrix = np.repeat(weight_matrix(instance), copies, axis=1)
    tables = (matrix[row[row >= 0]] for row in arrivals)
    return [table[linear_sum_assignment(table, maximize=True)].sum() for table in tables]


def assert_heaviest(instance, arrivals):
    expected = scipy_values(instance, arrivals)
    bins = jm.maximum_matching(instance, arrivals)
    assert_legal(instance, arrivals, bins)
    assert (weight_matrix(instance)[arrivals, bins] * (bins >= 0)).sum(axis=1).tolist() == expected
    earned = solve(jm.pure.problem(instance).optimum, Arrivals(arrivals.T.astype("int32")))
    values, matched = earned.whole()
    assert [value * instance._units.unit for value in values.tolist()] == expected
    assert matched.tolist() == (bins >= 0).sum(axis=1).tolist()


def skewed_arrivals(seed, types, steps=64, sequences=16):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(types + 1, rng.choice([0.3, 10])))
    arrivals = rng.choice(types + 1, (sequences, steps), p=shares) - 1
    return np.where(np.arange(steps) < rng.integers(steps + 1, size=(sequences, 1)), arrivals, -1)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("most", [1, 4])
def test_the_optimum_is_scipys(kind, most):
    for seed, (types, bins, density) in enumerate([(30, 9, 0.6), (9, 30, 0.7), (32, 32, 0.1)] * 3):
        capacities = np.random.default_rng(seed).choice(most + 1, bins) | (seed % 2)
        instance = random_instance(seed, types, bins, density, capacities=capacities)
        assert_heaviest(weighted(instance, kind, seed), skewed_arrivals(seed, types))
