import jax
import numpy as np
import pytest
from support import random_instance

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import sample
from jaxmatch.engine.offline.auction.drawn import matched_arrivals
from jaxmatch.engine.online.rollout import play
from jaxmatch.studies.simulate import prepare_experiment

ROOT = root_key(0, Purpose.ARRIVALS)
INSTANCES = {
    "dense": random_instance(0, 12, 40, 0.6),
    "sparse": jm.family("left-regular:n=99,bins=900"),
    "capacities": random_instance(0, 12, 9, 0.4, capacities=3),
    "drawn": jm.family("hard-harmonic:n=20"),
}
POLICIES = ["adaptive", "non-adaptive", "suggested+greedy", "greedy", "random", "ranking"]


@pytest.mark.parametrize("kind", INSTANCES)
def test_sampler_solver_and_policies_lower_for_accelerators(kind):
    instance = INSTANCES[kind]
    policies = [p for p in map(jm.get_policy, POLICIES) if p.refusal(instance) is None]
    experiment = prepare_experiment(instance, policies, 8, 0)
    source, graph = experiment.source, experiment.graph.host

    def everything(root):
        sampler, optimum = jax.device_put((source.sampler.host, source.optimum.host))
        batch = sample.__wrapped__(sampler, root, 0, 8, 8)
        if kind == "drawn":
            solved = matched_arrivals.__wrapped__(batch.drawn, instance.bins, 32, 8)
        else:
            ties = (np.arange(8, dtype="uint32"),) * 2
            solved = (
                optimum.sizes.__wrapped__(optimum, batch),
                optimum.uses.__wrapped__(optimum, batch, ties),
                optimum.matching.__wrapped__(optimum, batch.types.T),
            )
        players = [(p.policy.start, p.policy.step, p.tables.host) for p in experiment.players]
        return solved, [
            play.__wrapped__(*player, graph, batch, root, 0).matched for player in players
        ]

    exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(ROOT)
    assert exported.platforms == ("cuda", "tpu")
    assert "callback" not in exported.mlir_module()
