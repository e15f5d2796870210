import jax
import numpy as np
import pytest
from support import assert_legal, decisions, public_file, random_instance

import jaxmatch as jm
from jaxmatch.engine.problem import size_class
from jaxmatch.policies.priced import loads
from jaxmatch.studies.simulate import prepare_experiment

SMALL = random_instance(3, 12, 9, 0.3, rates=np.linspace(0, 2, 12), horizon=10)
ROOMY = SMALL.with_capacities([0, 1, 2, 3, 40, 1, 5, 9, 2]).with_horizon(60)
DENSE = random_instance(0, 70, 70, np.linspace(0.02, 0.7, 70)[:, None])


def network_of(instance):
    return loads.network_of(instance, size_class([instance]))


def dense_sweep(instance, before, room, remaining):
    adjacent, places = instance.matrix.toarray(), np.maximum(room, 1)
    offers = room / (loads.SLACK * places + before * remaining)
    others = (adjacent @ offers)[:, None] - offers / places
    needs = adjacent / (1 + adjacent * others * (1 + loads.EASE * others / places))
    return instance.rates @ needs


@pytest.mark.parametrize("sequences", [1, 67])
def test_sweeps_agree_with_dense_arithmetic(sequences):
    rng = np.random.default_rng(0)
    matrix = DENSE.matrix.toarray()
    matrix[5], matrix[:, 7] = False, False
    instance = jm.Instance.from_matrix(matrix, rng.random(70))
    before = rng.random((sequences, 70), np.float32) + 0.1
    room = rng.integers(4, size=(sequences, 70)).astype(np.float32)
    batched = jax.jit(jax.vmap(loads.swept, (None, 0, 0, None, None)))
    found = batched((network_of(instance), np.int32(2)), before, room, np.float32(0.7), None)
    for got, expected, places in zip(found, before, room, strict=True):
        for _ in range(2):
            expected = dense_sweep(instance, expected, places, 0.7)
        np.testing.assert_allclose(got, expected, rtol=1e-3)


@pytest.mark.parametrize(("instance", "model"), [(ROOMY, "poisson"), (DENSE, "iid")])
def test_it_never_loses_an_arrival_that_has_a_free_neighbour(instance, model):
    types, bins = decisions(instance, "contention", arrivals=model)
    assert_legal(instance, types, bins)
    adjacent = instance.matrix.toarray()
    for sequence, picks in zip(types, bins, strict=True):
        room = instance.capacities.copy()
        for type_, pick in zip(sequence[sequence >= 0], picks, strict=False):
            assert (pick >= 0) == room[adjacent[type_]].any()
            room[pick] -= pick >= 0


def test_bit_planes_find_the_least_load():
    policy = "contention:effort=0"
    tables = prepare_experiment(DENSE, policy, 1, 0).players[0].tables
    assert len(tables.rank_bits)
    adjacent = DENSE.matrix.toarray()
    for sequence, picks in zip(*decisions(DENSE, policy), strict=True):
        free = np.ones(DENSE.bins, bool)
        for type_, pick in zip(sequence[picks >= 0], picks[picks >= 0], strict=True):
            assert tables.loads[pick] <= tables.loads[free & adjacent[type_]].min() * (1 + 2**-6)
            free[pick] = False


def test_it_is_close_to_the_best_online_policy():
    tally = prepare_experiment(SMALL, ["optimal", "contention", "greedy"], 1, 0).tally(0, 4096)
    allowed = 0.003 * jm.optimal_value(SMALL)
    own, greedy = tally.difference(1, 2), tally.difference(1, 3)
    assert own.mean < allowed + 4 * own.stderr
    assert greedy.mean > allowed + 4 * greedy.stderr


def test_it_keeps_large_bins_for_the_types_that_need_them():
    instance = jm.Instance.from_matrix([[1, 1, 0], [1, 0, 0], [0, 1, 1]], 200, capacities=200)
    result = jm.simulate(instance, ["contention", "random"], 64)
    assert result.policies["contention"].ci[0] > 0.985 > result.policies["random"].ci[1]


def test_batches_and_64_bits_change_nothing(optimised):
    usual = jm.simulate(DENSE, "contention", 96, batch_size=96)
    with jax.enable_x64(True):
        assert jm.simulate(DENSE, "contention", 96, batch_size=5).to_dict() == usual.to_dict()


def test_a_graph_with_no_edge_has_no_load():
    network = network_of(jm.Instance.from_matrix(np.zeros((3, 2))))
    ones = np.ones(2, np.float32)
    assert not jax.jit(loads.swept)((network, np.int32(1)), ones, ones, np.float32(1), None).any()


def test_refusals():
    with pytest.raises(jm.InputError, match="effort is -1"):
        jm.simulate(SMALL, "contention:effort=-1")
    with pytest.raises(jm.InputError, match="cannot run here"):
        jm.simulate(jm.family("cuckoo:n=50"), "contention")


def test_it_removes_two_fifths_of_the_best_published_loss(optimised):
    instance = jm.read_instance(public_file("benchmark/gent113.mtx"))
    result = jm.simulate(instance, "contention", 1024)
    assert 1 - result.policies["contention"].ci[0] < 0.6 * (1 - 0.957)
