import jax
import pytest

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.programs import play
from jaxmatch.runtime import backend, batches
from jaxmatch.runtime.batches import Footprint, batch_size
from jaxmatch.runtime.threads import Pool
from jaxmatch.studies.simulate import prepare_experiment
from jaxmatch.studies.sweeps import point

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="these rules are a CPU's")
LARGE = jm.family("left-regular:n=50000,degree=3")


@pytest.mark.skipif(batches.cores() < 2, reason="XLA splits no kernel on one core")
def test_no_kernel_of_a_step_is_split_across_cores():
    experiment = prepare_experiment(LARGE, "greedy", 8, 0)
    arrivals = experiment.source.sample(jax.devices()[0], Purpose.ARRIVALS, 0, 64, 64)
    sampler, graph, _ = experiment.source.problem.host
    player, root = experiment.players[0].player.host, root_key(0, Purpose.POLICY)

    def splits(function):
        program = function.lower(graph, player, arrivals, sampler.horizon, root, 0).compile()
        return "outer_dimension_partitions" in program.as_text()

    assert splits(jax.jit(play.function))
    assert not splits(play.full)


def test_tables_that_ranking_never_builds_do_not_shrink_the_batch():
    greedy, ranking = (prepare_experiment(LARGE, name, 8, 0) for name in ("greedy", "ranking"))
    assert ranking.batch_size(10_000) == greedy.batch_size(10_000)


@pytest.mark.parametrize("cores", [1, 2, 8])
@pytest.mark.parametrize("held", [100, 10**4, 10**6, 10**7])
@pytest.mark.parametrize("samples", [100, 10**4, 10**6])
def test_batches_fit_the_memory_and_feed_every_core(monkeypatch, cores, held, samples):
    monkeypatch.setattr(batches, "cores", lambda: cores)
    size = batch_size(Footprint(held, 0, 64), samples)
    assert cores * size * held <= batches.CPU_MEMORY
    assert cores * size < 2 * samples


@pytest.mark.parametrize(("memory", "threads"), [(None, 8), (2**33, 8), (2**31, 2), (2**20, 1)])
def test_fewer_cores_work_when_a_limit_has_no_room_for_all(monkeypatch, memory, threads):
    monkeypatch.setattr(batches, "cores", lambda: 8)
    pools = []
    monkeypatch.setattr(batches, "Pool", lambda count: pools.append(count) or Pool(count))
    blocks = Footprint(2**22, 2**22, 64, 32)
    with backend.using(backend.Backend(True, memory)):
        size = batch_size(blocks, 10**4)
        firsts = list(batches.run_batches(lambda _, first, last: first, 0, 96, size, blocks))
    assert (pools, firsts) == ([threads], [0, 32, 64])


@pytest.mark.parametrize(("precision", "turns"), [(None, [2, 1]), (0.1, [3])])
def test_policies_take_turns_under_a_limit_and_nothing_changes(monkeypatch, precision, turns):
    policies = ["suggested", "greedy", "ranking"]
    grid = {"instances": "left-regular:n=30,degree=3", "policies": policies, "samples": 40}
    grid |= {"stat_samples": 40} | ({"precision": precision} if precision else {})
    usual, seen = jm.sweep(grid), []

    def simulate(instance, policies, **settings):
        seen.append(len(policies))
        return jm.simulate(instance, policies, **settings)

    monkeypatch.setattr(point, "simulate", simulate)
    # A quarter of this holds the tables of 256 edges, and each policy has 90.
    with backend.using(backend.Backend(True, 2**17)):
        assert jm.sweep(grid).equals(usual)
    assert seen == turns
    assert (usual["status"] == "ok").all()
