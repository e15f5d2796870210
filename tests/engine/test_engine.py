import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_frequencies, assert_legal, decisions, random_instance

import jaxmatch as jm
from jaxmatch.engine.online import order


def loop(instance, sequence, costs):
    room, matrix = instance.capacities.copy(), instance.matrix.toarray()
    for type_ in sequence:
        options = np.flatnonzero(matrix[type_] & (room > 0))
        bin_ = options[costs[options].argmin()] if options.size and type_ >= 0 else -1
        room[bin_] -= bin_ >= 0
        yield bin_


def least_demand_step(demand, state, arrival):
    return state, arrival.cheapest_free(demand)


LEAST_DEMAND = jm.Policy(
    "least-demand", least_demand_step, prepare=lambda b: b.instance.matrix.sum(axis=0)
)


@pytest.mark.parametrize(
    ("bins", "density", "capacity", "arrivals"),
    [(31, 0.3, 1, "iid"), (33, 0.9, 2, "poisson"), (1100, 0.04, 1, "iid"), (900, 0.003, 1, "iid")],
)
def test_rules_equal_a_plain_loop(bins, density, capacity, arrivals):
    instance = random_instance(0, 30, bins, density, horizon=900, capacities=capacity)
    for policy, costs in (("greedy", np.arange(bins)), (LEAST_DEMAND, instance.matrix.sum(axis=0))):
        types, chosen = decisions(instance, policy, 4, arrivals=arrivals)
        assert chosen.tolist() == [list(loop(instance, row, costs)) for row in types]


@pytest.mark.parametrize("policy", ["greedy", "random", "adaptive+greedy"])
def test_lists_and_bit_rows_decide_alike(policy, monkeypatch):
    instance = random_instance(0, 25, 130, 0.4, horizon=150)
    types, packed = decisions(instance, policy)
    monkeypatch.setattr(order, "MAX_PERMUTED_BINS", 0)
    assert jm.pure.problem(instance).graph.rows is None
    assert (decisions(instance, policy)[1] == packed).all()
    assert_legal(instance, types, packed)


@pytest.mark.parametrize("packed_bins", [0, 8192])
def test_ranking_follows_one_uniform_order(packed_bins, monkeypatch):
    monkeypatch.setattr(order, "MAX_PERMUTED_BINS", packed_bins)
    instance = jm.Instance.from_edges([(0, 0), (0, 1), (0, 32), (0, 69)], horizon=4)
    _, bins = decisions(instance, "ranking", 24_000)
    assert_frequencies(np.unique(bins, axis=0, return_counts=True)[1], [1 / 24] * 24)
    # A bin that lost to 1 is likely to be late in the order, so it loses to 2 two times in three.
    types, bins = decisions(jm.Instance.from_matrix([[1, 1, 0], [1, 0, 1]]), "ranking", 24_000)
    second = bins[(types == [0, 1]).all(axis=1) & (bins[:, 0] == 1), 1]
    assert_frequencies(np.bincount(second), [1 / 3, 0, 2 / 3])


def test_ranking_decides_alike_alone_and_beside_a_graph_of_another_layout():
    instances = [jm.family("left-regular", n=300, degree=degree) for degree in (2, 20)]
    assert [order.is_permuted(instance) for instance in instances] == [False, True]
    types, key = np.random.default_rng(0).integers(300, size=300), jax.random.key(0)
    stacked = jm.pure.stack(instances), jm.pure.prepare(instances, "ranking")
    together = jax.vmap(jm.pure.rollout, (0, 0, None, None))(*stacked, types, key).bins
    for instance, bins in zip(instances, together, strict=True):
        alone = jm.pure.problem(instance), jm.pure.prepare(instance, "ranking")
        assert (jm.pure.rollout(*alone, types, key).bins == bins).all()


def test_completion_fills_every_bin_that_the_rule_fills_and_loses_nobody_needlessly():
    instance = random_instance(2, 20, 20, 0.2)
    types, alone = decisions(instance, "suggested")
    _, completed = decisions(instance, "suggested+greedy")
    for sequence, before, after in zip(types, alone, completed, strict=True):
        assert set(before) - {-1} <= set(after)
        for step in np.flatnonzero(after < 0):
            assert set(instance.matrix[[sequence[step]]].indices) <= set(after[:step])


@pytest.mark.parametrize("wrap", [lambda policy: policy, jm.completed])
@pytest.mark.parametrize("bin_", [0, 5, -2])
def test_an_illegal_pick_is_an_error(bin_, wrap):
    policy = wrap(jm.Policy("wrong", lambda tables, state, arrival: (state, bin_)))
    with pytest.raises(jm.InputError, match=r"'wrong.*not a neighbour"):
        jm.simulate(jm.Instance.from_matrix(np.eye(3)), policy, 20)


@pytest.mark.parametrize("bins", [5, 70, 9000])
@pytest.mark.parametrize("cost", [np.inf, np.nan])
def test_a_free_neighbour_is_taken_whatever_it_costs(bins, cost):
    instance = jm.Instance.from_edges([(0, z) for z in range(bins)[-40:]], horizon=3)
    policy = jm.Policy("dear", least_demand_step, prepare=lambda _: np.full(bins, cost))
    assert decisions(instance, policy, 2)[1].tolist() == [list(range(bins)[-40:][:3])] * 2


def test_a_users_policy_sees_exact_sizes():
    def step(tables, state, arrival):
        assert (arrival.free_bins.shape, arrival.neighbours.shape) == ((37,), (3,))
        return jm.get_policy("ranking").step(tables, state, arrival)

    instance, ranking = jm.family("left-regular:n=37,degree=3"), jm.get_policy("ranking")
    variant = dataclasses.replace(ranking, step=step)
    assert (decisions(instance, variant)[1] == decisions(instance, ranking)[1]).all()


def test_a_malformed_step_is_explained():
    policy = jm.Policy("odd", lambda tables, state, arrival: (state, jnp.zeros(2)))
    with pytest.raises(jm.InputError, match=r"'odd'.*one integer"):
        jm.simulate(jm.Instance.from_matrix(np.eye(3)), policy, 20)
