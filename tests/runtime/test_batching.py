import jax
import pytest

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.online.rollout import play
from jaxmatch.runtime import batches as batching
from jaxmatch.runtime.batches import Footprint, batch_size
from jaxmatch.studies.simulate import prepare_experiment

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="these rules are a CPU's")
LARGE = jm.family("left-regular:n=50000,degree=3")


@pytest.mark.skipif(batching.cores() < 2, reason="XLA splits no kernel on one core")
def test_no_kernel_of_a_step_is_split_across_cores():
    experiment = prepare_experiment(LARGE, "greedy", 8, 0)
    ((policy, tables),) = ((player.policy, player.tables.host) for player in experiment.players)
    arrivals = experiment.source.sample(jax.devices()[0], Purpose.ARRIVALS, 0, 64, 64)
    inputs = (tables, experiment.graph.host, arrivals, root_key(0, Purpose.POLICY), 0)

    def splits(function):
        program = function.lower(policy.start, policy.step, *inputs).compile()
        return "outer_dimension_partitions" in program.as_text()

    assert splits(jax.jit(play.__wrapped__, static_argnums=(0, 1)))
    assert not splits(play)


def test_tables_that_ranking_never_builds_do_not_shrink_the_batch():
    greedy, ranking = (prepare_experiment(LARGE, name, 8, 0) for name in ("greedy", "ranking"))
    assert ranking.batch_size(10_000) == greedy.batch_size(10_000)


@pytest.mark.parametrize("cores", [1, 2, 8])
@pytest.mark.parametrize("held", [100, 10**4, 10**6, 10**7])
@pytest.mark.parametrize("samples", [100, 10**4, 10**6])
def test_batches_fit_the_memory_and_feed_every_core(monkeypatch, cores, held, samples):
    monkeypatch.setattr(batching, "cores", lambda: cores)
    size = batch_size(Footprint(held, 0, 64), samples)
    assert cores * size * held <= batching.CPU_MEMORY
    assert cores * size < 2 * samples
