import json
import math

import jax
import numpy as np
import pytest
from support import assert_near, compilations, random_instance

import jaxmatch as jm

# Greedy loses only on (0, 1), so E[ALG] = 6/4, and E[OPT] = 7/4.
KNOWN, KNOWN_RATIO = jm.Instance.from_matrix([[1, 1], [1, 0]]), 6 / 7
POLICIES = ["adaptive", "non-adaptive", "ranking", "random"]


@pytest.mark.parametrize("settings", [{"samples": 500}, {"precision": 0.012}])
def test_intervals_cover_a_known_ratio(settings, optimised, few_steps):
    results = [jm.simulate(KNOWN, "greedy", seed=seed, **settings) for seed in range(300)]
    intervals = np.array([result.policies["greedy"].ci for result in results])
    assert (
        0.92 <= ((intervals[:, 0] < KNOWN_RATIO) & (intervals[:, 1] > KNOWN_RATIO)).mean() <= 0.98
    )
    assert np.diff(intervals).max() <= 2 * settings.get("precision", 1)


def test_a_missed_precision_is_reported():
    result = jm.simulate(KNOWN, "greedy", 600, precision=1e-4)
    assert result.samples == 600
    assert "did not reach" in result.notes[0]


def test_a_seed_alone_fixes_the_result():
    instance = random_instance(0, 12, 14, 0.3)

    def run(policies=POLICIES, seed=5, **settings):
        return jm.simulate(instance, policies, 201, 150, seed, **settings)

    expected = run()
    with jax.enable_x64(True):
        assert run(batch_size=7) == expected
    assert run(["ranking"]).policies["ranking"] == expected.policies["ranking"]
    assert run(seed=6).opt != expected.opt


@pytest.mark.parametrize(
    "instance",
    [
        random_instance(0, 9, 7, 0.4, rates=3, capacities=4),
        jm.family("hard-mixed:n=20"),
        jm.family("left-regular:n=200"),
    ],
)
def test_other_solvers_ignore_batch_size_and_precision_too(instance):
    def run(**settings):
        return jm.simulate(instance, "adaptive", 70, 70, arrivals="poisson", **settings)

    with jax.enable_x64(True):
        wide = run(batch_size=9)
    assert run() == wide


def test_poisson_arrivals():
    result = jm.simulate(jm.family("disjoint:n=3"), "greedy", 20_000, arrivals="poisson")
    assert_near(result.opt, 3 * (1 - math.exp(-1)))
    assert result.policies["greedy"].ratio == 1


def test_other_rates_compile_nothing_new():
    instance = random_instance(1, 10, 10, 0.3)
    rates = np.random.default_rng(0).random((2, 10))
    with compilations() as first:
        jm.simulate(instance.with_rates(rates[0], 10), samples=50, stat_samples=50)
    with compilations() as second:
        jm.simulate(instance.with_rates(rates[1], 10), samples=50, stat_samples=50, seed=1)
    assert first
    assert not second


def test_a_forecast_prepares_the_policies_and_not_the_arrivals():
    instance = jm.Instance.from_matrix(np.eye(2), [0, 2])
    result = jm.simulate(instance, "suggested", 50, 50, forecast=instance.with_rates([2, 0]))
    assert (result.opt.mean, result.policies["suggested"].mean) == (1, 0)
    with pytest.raises(jm.InputError, match="forecast"):
        jm.simulate(instance, forecast=KNOWN)


def test_no_edges_gives_an_undefined_ratio():
    result = jm.simulate(jm.Instance.from_matrix(np.zeros((3, 2))), POLICIES, 10, 10)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["policies"]["ranking"] == {"mean": 0, "stderr": 0, "ratio": None, "ci": [None] * 2}
    assert "undefined" in str(result)


def test_names_stay_text_in_tables():
    policy = jm.Policy("<b>[red]\x1b", jm.get_policy("greedy").step)
    result = jm.simulate(KNOWN, policy, 500)
    assert "<b>[red]\\x1b" in str(result)
    assert "&lt;b&gt;[red]" in result._repr_html_()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policies": ["greedy", "rankin"]}, "Did you mean 'ranking'"),
        ({"policies": "greedy:speed=2"}, "option 'speed'"),
        ({"samples": 0}, "samples is 0"),
        ({"stat_samples": -1}, "stat_samples"),
        ({"seed": -1}, "seed"),
        ({"precision": float("nan")}, "precision"),
        ({"arrivals": "gaussian"}, "arrival model"),
        ({"batch_size": 0}, "batch size"),
    ],
)
def test_bad_arguments_are_refused_before_compiling(settings, message):
    with compilations() as compiled, pytest.raises(jm.InputError, match=message):
        jm.simulate(random_instance(0, 17, 19, 0.5), **settings)
    assert not compiled
