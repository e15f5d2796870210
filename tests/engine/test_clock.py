"""`arrival.step` on horizons so long that float32 times hardly tell the steps apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.engine.arrivals.sampling import Arrivals, step_at
from jaxmatch.engine.online import occupancy
from jaxmatch.engine.online.gaps import rollout_with_gaps
from jaxmatch.instances.limits import LIMITS
from jaxmatch.studies.simulate import prepare_experiment


@pytest.mark.parametrize("horizon", [1000, 2**21 + 5, 4_999_999, 2**23 + 1, LIMITS["arrivals"]])
def test_the_time_of_every_step_gives_that_step(horizon):
    steps = np.arange(horizon + 1)
    found = jax.jit(step_at)((steps / horizon).astype(np.float32), np.int32(horizon))
    assert (np.asarray(found) == np.minimum(steps, horizon - 1)).all()


def bin_of_the_step(tables, state, arrival):
    return state, arrival.step % 7


def test_a_policy_sees_the_steps_of_late_arrivals(monkeypatch):
    # A GPU divides less exactly, so its times could be a step off. They must not be consulted.
    monkeypatch.setattr(occupancy, "step_at", lambda time, horizon: step_at(time, horizon) + 1)
    horizon = 9_000_001
    instance = jm.Instance.from_matrix(np.ones((1, 7))).with_capacities(100)
    experiment = prepare_experiment(instance, jm.Policy("step", bin_of_the_step), 1, 0)
    graph, player = experiment.source.problem.host.graph, experiment.players[0].player.host
    steps = np.random.default_rng(0).choice(horizon, 100, replace=False)
    types = np.full((horizon, 1), -1, np.int32)
    types[steps] = 0
    keys = (jnp.zeros(1, jnp.uint32),) * 2

    @jax.jit
    def play(types):
        return rollout_with_gaps(graph, player, Arrivals(types), np.int32(horizon), keys).bins

    np.testing.assert_array_equal(np.asarray(play(types))[steps, 0], steps % 7)
