"""The classic problems of one bin, whose values are known exactly."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_near

import jaxmatch as jm


@pytest.mark.parametrize(("n", "online"), [(1, 0.5), (2, 0.625), (4, 0.741730), (10, 0.861098)])
def test_the_prophet_with_uniform_weights(n, online):
    # The midpoints of 200 cells stand for the uniform law, with errors of the order 1 / 200².
    instance = jm.Instance.from_matrix(
        (np.arange(200)[:, None] + 0.5) / 200, horizon=n, weights=True
    )
    assert jm.optimal_value(instance) == pytest.approx(online, abs=2e-5)
    result = jm.simulate(instance, [], 2000)
    assert_near(result.opt, n / (n + 1), 2e-5)
    assert online / (n / (n + 1)) > 0.745440


def secretary_step(skipped, best, arrival):
    weight = arrival.weights[0]
    hired = (arrival.index >= skipped) & (weight > best)
    return jnp.maximum(best, weight), jnp.where(hired, 0, -1)


SECRETARY = jm.Policy(
    "secretary",
    secretary_step,
    lambda skipped, key: jnp.float32(0),
    lambda briefing: math.floor(briefing.instance.horizon / math.e),
)


@pytest.mark.parametrize(("n", "chance"), [(3, 1 / 2), (4, 11 / 24), (10, 0.398690)])
def test_the_secretary_hires_the_best(n, chance):
    instance = jm.Instance.from_matrix(np.arange(1, n + 1)[:, None], weights=True)
    runs = jm.simulate(instance, SECRETARY, 20_000, arrivals="shuffled", keep=True).sequences
    spread = math.sqrt(chance * (1 - chance) / len(runs))
    assert (runs["secretary"] == n).mean() == pytest.approx(chance, abs=4 * spread)
