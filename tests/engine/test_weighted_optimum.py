import dataclasses

import jax
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog
from support import assert_frequencies, assert_legal, compilations, random_instance, scipy_size

import jaxmatch as jm
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.offline.auction.solver import AuctionSolver
from jaxmatch.engine.offline.core import core_of
from jaxmatch.engine.offline.weighted.floors import floors_of
from jaxmatch.engine.programs import match, solve, solve_with_ties

WEIGHTS = {
    "distinct": lambda rng, one: rng.integers(1, 100_000, one.edges),
    "stars": lambda rng, one: rng.integers(1, 6, one.edges),
    "zeros": lambda rng, one: rng.integers(0, 3, one.edges),
    "on bins": lambda rng, one: rng.integers(1, 1000, one.bins)[one.edge_bins],
    "on types": lambda rng, one: rng.integers(1, 1000, one.types)[one.edge_types],
    "mostly on types": lambda rng, one: (
        rng.integers(1, 2**40, one.types)[one.edge_types] + rng.integers(2**31, size=one.edges)
    ),
    "products": lambda rng, one: (one.edge_types + 1) * (one.edge_bins + 1),
    "near 2**27": lambda rng, one: rng.choice([0, 1, 2**27 - 2, 2**27 - 1], one.edges),
    "near 2**31": lambda rng, one: 2**31 + rng.integers(-3, 4, one.edges),
    "wide": lambda rng, one: rng.integers(1, 9, one.edges) * 10 ** rng.integers(0, 12, one.edges),
}


def with_weights(instance, weights):
    return dataclasses.replace(instance, weights=np.full(instance.edges, weights, float))


def weighted(instance, kind, seed=0):
    return with_weights(instance, WEIGHTS[kind](np.random.default_rng(seed), instance))


def earned_by(instance, arrivals):
    """The exact value and the number matched of each sequence."""
    optimum = jm.pure.problem(instance).optimum
    values, matched = solve(optimum, Arrivals(arrivals.T.astype("int32"))).whole().tolist()
    return [value * instance._units.unit for value in values], matched


def weight_matrix(instance):
    matrix = np.zeros((instance.types, instance.bins))
    matrix[instance.edge_types, instance.edge_bins] = instance.weights
    return matrix


def scipy_values(instance, arrivals):
    copies = np.minimum(instance.capacities, arrivals.shape[1])
    matrix = np.repeat(weight_matrix(instance), copies, axis=1)
    tables = (matrix[row[row >= 0]] for row in arrivals)
    return [table[linear_sum_assignment(table, maximize=True)].sum() for table in tables]


def batched_matching(instance, arrivals):
    return np.asarray(match(jm.pure.problem(instance).optimum, arrivals.astype("int32")))


def scores(instance, arrivals, bins):
    """The value and the size of each matching, which must be legal."""
    assert_legal(instance, arrivals, bins)
    values = (weight_matrix(instance)[arrivals, bins] * (bins >= 0)).sum(axis=1)
    return values.tolist(), (bins >= 0).sum(axis=1).tolist()


def assert_heaviest(instance, arrivals):
    """The batched solver is right, and the one that a user gets matches as many arrivals."""
    expected = scipy_values(instance, arrivals)
    earned = earned_by(instance, arrivals)
    assert earned[0] == expected
    for matching in (batched_matching, jm.maximum_matching):
        assert scores(instance, arrivals, matching(instance, arrivals)) == earned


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


@pytest.mark.parametrize("capacity", [1, 3])
def test_one_sided_weights_on_crowded_graphs(capacity):
    # Nearly all bins want the same arrival here, so these go through the stages with floors.
    for seed, kind in enumerate(["on types", "mostly on types", "on bins"] * 2):
        instance = weighted(random_instance(seed, 24, 32, 0.3, capacities=capacity), kind, seed)
        arrivals = np.random.default_rng(seed).integers(24, size=(16, 64))
        arrivals[:8, 24:] = -1
        assert_heaviest(instance, arrivals)


@pytest.mark.parametrize(("kind", "capacity"), [("on types", 1), ("stars", 2)])
def test_large_graphs_in_one_word(kind, capacity, optimised):
    instance = weighted(random_instance(0, 300, 260, 0.02, capacities=capacity), kind)
    assert jm.pure.problem(instance).optimum.solver.graph.weights.low is None
    arrivals = np.random.default_rng(0).integers(300, size=(8, 300 * capacity))
    assert earned_by(instance, arrivals)[0] == scipy_values(instance, arrivals)


def test_floors_even_out_ever_smaller_groups():
    instance = jm.Instance.from_matrix(np.ones((16, 2)))
    types, bins = floors_of(core_of(instance), 10 + instance.edge_types**2)
    assert (10 + np.arange(16) ** 2 - types).tolist() == [
        [10] * 16,
        [10 + (type_ - type_ % 2) ** 2 for type_ in range(16)],
    ]
    assert bins.tolist() == [[0, 0], [0, 0]]
    assert floors_of(core_of(instance), np.arange(32) * 7 % 11)[0].shape == (0, 16)


@pytest.mark.parametrize("capacity", [1, 2])
def test_real_weights_over_nine_orders_of_magnitude(capacity):
    rng = np.random.default_rng(0)
    instance = random_instance(0, 30, 12, 0.5, capacities=capacity)
    sizes = np.geomspace(1e-4, 5e4, 30)[instance.edge_types]
    instance = with_weights(instance, sizes * rng.uniform(1, 2, instance.edges))
    # The first sequences meet only the lightest edges.
    arrivals = rng.integers(np.arange(1, 32, 2)[:, None].clip(max=30), size=(16, 64))
    values = np.array(earned_by(instance, arrivals)[0], float)
    np.testing.assert_allclose(values, scipy_values(instance, arrivals), rtol=1e-6)


def test_huge_capacities_and_thousands_of_arrivals():
    instance = random_instance(0, 12, 9, 0.7, capacities=[2**31 - 1, 0, *range(900, 7900, 1000)])
    instance = weighted(instance, "near 2**31")
    arrivals = np.random.default_rng(0).choice(12, (2, 2**17), p=[0.78] + [0.02] * 11)
    assert instance.matrix[0, 0]  # So one edge carries more than 2**16 arrivals.
    sums = np.vstack([np.eye(12)[instance.edge_types].T, np.eye(9)[instance.edge_bins].T])
    for row, value in zip(arrivals, earned_by(instance, arrivals)[0], strict=True):
        # Any base far above the differences gives the same optimal flows.
        limits = [*np.bincount(row), *instance.capacities]
        flows = np.rint(linprog(2**31 - 1000 - instance.weights, sums, limits).x).astype(int)
        assert value == flows @ instance.weights.astype(int)


@pytest.mark.parametrize("capacity", [1, 2])
def test_the_heaviest_is_not_the_largest_and_zeros_are_edges(capacity):
    def matching(weights):
        instance = jm.Instance.from_edges([(0, 0), (0, 1), (1, 0), (2, 2)], types=9, bins=9)
        instance = with_weights(instance.with_capacities([1, 1, capacity, *[1] * 6]), weights)
        return jm.maximum_matching(instance, np.tile([0, 1, 2], (16, 1)))[0].tolist()

    assert matching([5, 2, 2, 0]) == [0, -1, 2]
    assert matching([5, 2, 4, 0]) == [1, 0, 2]


def test_equal_weights_give_the_unweighted_optimum():
    instance, arrivals = random_instance(0, 30, 20, 0.1), skewed_arrivals(0, 30)
    sizes = [scipy_size(instance, row) for row in arrivals]
    assert isinstance(jm.pure.problem(with_weights(instance, 2.5)).optimum.solver, AuctionSolver)
    for weight in (1, 2.5):
        values = [weight * size for size in sizes]
        assert earned_by(with_weights(instance, weight), arrivals) == (values, sizes)
    assert earned_by(with_weights(instance, 0), arrivals)[0] == [0] * len(sizes)


@pytest.mark.parametrize("matching", [batched_matching, jm.maximum_matching])
@pytest.mark.parametrize("capacity", [1, 3])
def test_a_matching_depends_on_no_other_sequence(capacity, matching):
    for kind in ("zeros", "stars", "on types"):
        instance = weighted(random_instance(1, 32, 32, 0.2, capacities=capacity), kind)
        arrivals = skewed_arrivals(1, 32)
        alone = [matching(instance, np.tile(row, (16, 1)))[0] for row in arrivals]
        assert (matching(instance, arrivals) == alone).all()


def test_small_graphs_share_a_program_whatever_their_weights():
    arrivals = skewed_arrivals(0, 20)
    earned_by(weighted(random_instance(0, 30, 20, 0.2), "stars"), arrivals)
    with compilations() as names:
        for seed, kind in enumerate(WEIGHTS):
            instance = random_instance(seed, 20 + seed, 20, 0.1 * seed + 0.1)
            earned_by(weighted(instance, kind), arrivals)
    assert names == []


@pytest.mark.parametrize("capacity", [1, 2])
def test_symmetric_edges_are_used_alike(capacity):
    # Types 0 to 2 are alike, and so are bins 0 to 2. Type 3 is light, and takes what is left.
    edges = [(type_, bin_) for type_ in range(4) for bin_ in range(3)]
    instance = jm.Instance.from_edges(edges, capacities=capacity, types=9, bins=9)
    optimum = jm.pure.problem(with_weights(instance, [5] * 9 + [2] * 3)).optimum
    for present in ([0, 1, 2] * 4, [0, 1, 2, 3], [0, 3]):
        types = np.full((12, 2048), -1, np.int32)
        types[: len(present)] = np.array(present)[:, None]
        earned, uses = solve_with_ties(optimum, Arrivals(types), np.uint32([1, 2]), 0)
        uses = np.reshape(uses[:12], (4, 3))
        assert uses.sum() == earned.matched.sum() == 2048 * min(len(present), 3 * capacity)
        heavy = uses[: len(set(present) - {3})].ravel()
        assert_frequencies(heavy, np.full(len(heavy), 1 / len(heavy)))
        assert_frequencies(uses[3], np.full(3, 1 / 3))


@pytest.mark.parametrize("capacity", [1, 2])
def test_a_stack_of_odd_instances_under_jit_and_vmap(capacity):
    instances = [
        weighted(random_instance(0, 12, 1, 0.7, capacities=capacity), "distinct"),
        weighted(random_instance(1, 12, 20, 0.4), "on types"),
        weighted(random_instance(2, 12, 9, 0.4), "near 2**31"),
        with_weights(random_instance(3, 12, 9, 0.4), 1),
        with_weights(random_instance(4, 12, 3, 0), 1),
    ]
    arrivals = skewed_arrivals(0, 12, 20, 6)
    each = jax.vmap(jax.vmap(jm.pure.optimum, (None, 0)), (0, None))
    values = jax.jit(each)(jm.pure.stack(instances), arrivals)
    expected = [scipy_values(instance, arrivals) for instance in instances]
    np.testing.assert_allclose(values, expected, rtol=2e-7)


@pytest.mark.parametrize("capacity", [1, 2])
def test_export_for_accelerators_with_64_bits_on(capacity):
    problem = jm.pure.problem(weighted(random_instance(0, 12, 9, 0.4, capacities=capacity), "wide"))
    optima = jax.jit(jax.vmap(lambda types: jm.pure.optimum(problem, types)))
    with jax.enable_x64(True):
        exported = jax.export.export(optima, platforms=["cuda", "tpu"])(np.zeros((4, 8), "int32"))
    assert "stablehlo.while" in exported.mlir_module()
    assert "callback" not in exported.mlir_module()
