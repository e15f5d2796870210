import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching
from support import assert_frequencies, assert_legal, random_instance, scipy_size

import jaxmatch as jm
from jaxmatch import pure

KEYS = jax.random.split(jax.random.key(0), 70)
LISTED = {
    "dense": random_instance(0, 12, 40, 0.6, horizon=30),
    "sparse": jm.family("left-regular:n=99,bins=900"),
    "capacities": random_instance(0, 12, 9, 0.4, capacities=3, horizon=30),
}
DRAWN = jm.family("hard-harmonic:n=20")
INSTANCES = {**LISTED, "drawn": DRAWN}


def solved(problem, key):
    arrivals = pure.sample(problem, key)
    return arrivals.types, pure.optimum(problem, arrivals)


def stepped(problem, arrivals, bins):
    def one(state, move):
        allowed = pure.legal(problem, state, move[0])
        state, reward = pure.step(problem, state, *move)
        return state, (reward, allowed)

    return jax.lax.scan(one, pure.reset(problem), (arrivals, bins))[1]


@pytest.mark.parametrize("kind", LISTED)
def test_the_optimum_over_sequences_equals_scipy(kind):
    instance = LISTED[kind]
    types, best = jax.jit(jax.vmap(solved, (None, 0)))(pure.problem(instance), KEYS)
    assert ((types >= 0).sum(axis=1) == instance.horizon).all()
    assert best.tolist() == [scipy_size(instance, row) for row in np.asarray(types)]


@pytest.mark.parametrize(("capacity", "most"), [(1, 60), (2, 60), (1, 300)])
def test_the_optimum_over_stacked_instances_equals_scipy(capacity, most):
    instances = [
        random_instance(0, 5, most, 0.2, horizon=9),
        random_instance(1, 40, 7, 0.3, capacities=capacity, horizon=70),
        jm.Instance.from_matrix([[0]]),
    ]
    both = jax.vmap(jax.vmap(solved, (None, 0)), (0, None))
    types, best = jax.jit(both)(pure.stack(instances), KEYS[:9])
    for instance, rows, values in zip(instances, np.asarray(types), best, strict=True):
        assert ((rows >= 0).sum(axis=1) == instance.horizon).all()
        assert values.tolist() == [scipy_size(instance, row) for row in rows]


def test_the_optimum_of_stacked_drawn_instances_equals_scipy():
    def run(problem, key):
        arrivals = pure.sample(problem, key)
        edges = jax.vmap(pure.legal, (None, None, 0))(problem, pure.reset(problem), arrivals)
        return edges, pure.optimum(problem, arrivals)

    instances = [DRAWN, jm.family("hard-mixed:n=45")]
    both = jax.vmap(jax.vmap(run, (None, 0)), (0, None))
    edges, best = jax.device_get(jax.jit(both)(pure.stack(instances), KEYS[:20]))
    for instance, graphs, values in zip(instances, edges, best, strict=True):
        assert set(graphs[:, : instance.horizon].sum(axis=2).ravel()) <= set(instance.degrees)
        sizes = [(maximum_bipartite_matching(sp.csr_array(graph)) >= 0).sum() for graph in graphs]
        assert values.tolist() == sizes


@pytest.mark.parametrize("horizon", [1, 64, 65, 130])
def test_a_problem_may_be_a_constant_of_the_callers_program(horizon, optimised):
    problem = pure.problem(jm.Instance.from_matrix(np.eye(3), horizon=horizon))
    assert (jax.jit(lambda key: pure.sample(problem, key))(KEYS[0]).types >= 0).sum() == horizon


def test_bare_ids_of_any_length_and_strangers():
    problem = pure.problem(jm.Instance.from_matrix([[1, 1, 0], [0, 0, 1]]))
    ids = [0, -1, 2, 2**32 + 1, -7, 0, 31, 0]
    assert pure.optimum(problem, ids) == 2
    assert pure.optimum(problem, np.arange(500) % 2) == 3
    assert pure.optimum(problem, []) == 0
    player = pure.prepare(jm.Instance.from_matrix([[1]]), "greedy")
    assert pure.rollout(problem, player, ids, KEYS[0]).bins.tolist() == [
        0,
        -1,
        -1,
        -1,
        -1,
        1,
        -1,
        -1,
    ]


def test_an_empty_step_leaves_a_policys_state_alone_and_lets_time_pass():
    def step(tables, calls, arrival):
        return calls + 1, jnp.round(calls + arrival.index + 10 * arrival.time).astype("int32")

    instance = jm.Instance.from_matrix(np.ones((1, 12)), 10)
    player = pure.prepare(instance, jm.Policy("counting", step, lambda tables, key: 0))
    played = pure.rollout(pure.problem(instance), player, [-1, 0, -1, -1, 0], KEYS[0])
    assert played.bins.tolist() == [-1, 1, -1, -1, 6]


@pytest.mark.parametrize("kind", INSTANCES)
def test_steps_over_a_rollout_earn_its_value_and_all_of_it_exports(kind):
    instance = INSTANCES[kind]

    def run(problem, player, key):
        arrivals = pure.sample(problem, key)
        played = pure.rollout(problem, player, arrivals, key)
        return arrivals.types, played, *stepped(problem, arrivals, played.bins)

    inputs = pure.problem(instance), pure.prepare(instance, "ranking"), KEYS
    batch = jax.vmap(run, (None, None, 0))
    types, played, rewards, allowed = jax.device_get(jax.jit(batch)(*inputs))
    assert (rewards.sum(axis=1) == played.value).all()
    assert ((played.bins >= 0) == allowed.any(axis=2)).all()
    assert played.value.min() > 0
    if kind != "drawn":
        assert_legal(instance, types, played.bins)

    def everything(*inputs):
        return batch(*inputs), jax.vmap(solved, (None, 0))(inputs[0], inputs[2])

    exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(*inputs)
    assert "callback" not in exported.mlir_module()


def test_a_bin_that_is_not_legal_earns_nothing():
    problem = pure.problem(jm.Instance.from_matrix([[1, 1, 0], [0, 0, 1]], capacities=[2, 0, 1]))
    moves = [(0, 2), (0, 1), (0, -1), (0, 99), (-1, 0), (5, 0), (0, 0), (0, 0), (0, 0), (1, 2)]
    rewards, allowed = stepped(problem, *jnp.array(moves).T)
    assert rewards.tolist() == [0, 0, 0, 0, 0, 0, 1, 1, 0, 1]
    assert allowed.sum(axis=1).tolist() == [1, 1, 1, 1, 0, 0, 1, 1, 0, 1]


@pytest.mark.parametrize(
    "policy", ["ranking", "non-adaptive+greedy", "contention", "balanced", "brubach"]
)
def test_padding_to_a_larger_stack_changes_no_decision(policy):
    instances = [random_instance(0, 9, 7, 0.4), random_instance(1, 70, 40, 0.1)]

    def run(problem, player):
        def one(key):
            return pure.rollout(problem, player, pure.sample(problem, key), key).bins[:9]

        return jax.vmap(one)(KEYS)

    alone = jax.jit(run)(pure.problem(instances[0]), pure.prepare(instances[0], policy, 256))
    stacked = jax.jit(jax.vmap(run))(pure.stack(instances), pure.prepare(instances, policy, 256))
    assert (stacked[0] == alone).all()


def test_ranking_decides_alike_in_a_stack_of_a_sparse_and_a_denser_graph():
    instances = [jm.family("left-regular", n=300, degree=degree) for degree in (2, 20)]
    types = np.random.default_rng(0).integers(0, 300, 300)
    stack = pure.stack(instances), pure.prepare(instances, "ranking")
    stacked = jax.vmap(pure.rollout, (0, 0, None, None))(*stack, types, KEYS[0])
    for instance, bins in zip(instances, stacked.bins, strict=True):
        alone = pure.problem(instance), pure.prepare(instance, "ranking")
        assert (pure.rollout(*alone, types, KEYS[0]).bins == bins).all()


@pytest.mark.parametrize("capacity", [1, 2])
def test_the_optimum_of_equal_weights_is_their_sum(capacity):
    instance = jm.Instance.from_matrix(np.eye(3), capacities=capacity, weights=25)
    assert pure.optimum(pure.problem(instance), [0, 1, 2, 2]) == 25 * (2 + capacity)


def test_one_key_may_both_sample_and_play():
    instance = jm.Instance.from_matrix(np.ones((2, 2)), horizon=1)
    problem, player = pure.problem(instance), pure.prepare(instance, "random")

    def run(key):
        arrivals = pure.sample(problem, key)
        return 2 * arrivals.types[0] + pure.rollout(problem, player, arrivals, key).bins[0]

    cells = jax.jit(jax.vmap(run))(jax.random.split(jax.random.PRNGKey(1), 4000))
    assert_frequencies(np.bincount(cells, minlength=4), [0.25] * 4)


def test_it_runs_inside_a_gradient_and_under_shard_map():
    instance = LISTED["dense"]
    problem, player = pure.problem(instance), pure.prepare(instance, "greedy")

    def gap(key):
        arrivals = pure.sample(problem, key)
        return pure.optimum(problem, arrivals) + pure.rollout(problem, player, arrivals, key).value

    total, slope = jax.jit(jax.value_and_grad(lambda x: x * jax.vmap(gap)(KEYS).sum()))(2.0)
    assert total == 2 * slope > 0
    mesh, rows = jax.sharding.Mesh(jax.devices()[:1], "rows"), jax.P("rows")
    sharded = jax.shard_map(jax.vmap(gap), mesh=mesh, in_specs=rows, out_specs=rows)
    assert jax.jit(sharded)(KEYS).sum() == slope


def test_a_player_of_another_graph_gives_no_number():
    one, other = random_instance(0, 9, 7, 0.4), random_instance(1, 9, 7, 0.4)
    inputs = pure.problem(other), pure.prepare(one, "min-predicted-degree"), np.arange(9), KEYS[0]
    with pytest.raises(jm.InputError, match="another graph"):
        pure.rollout(*inputs)
    assert np.isnan(jax.jit(pure.rollout)(*inputs).value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pure.sample(DRAWN, KEYS[0]), "pure.problem"),
        (lambda: pure.sample(pure.problem(DRAWN), KEYS), "one key"),
        (lambda: pure.sample(pure.problem(DRAWN), 0), "jax.random.key"),
        (lambda: pure.legal(pure.problem(DRAWN), None, 0), "pure.reset"),
        (lambda: pure.sample(pure.stack([DRAWN]), KEYS[0]), "jax.vmap"),
        (lambda: pure.stack([DRAWN, LISTED["dense"]]), "all listed or all drawn"),
        (lambda: pure.optimum(pure.problem(DRAWN), [0]), "own neighbours"),
        (lambda: pure.optimum(pure.problem(DRAWN), [0.5]), "integer"),
        (lambda: pure.optimum(pure.problem(DRAWN), [[0]]), "one sequence"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(jm.InputError, match=message):
        call()
