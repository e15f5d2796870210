import math

import numpy as np
import pytest
from support import assert_near

import jaxmatch as jm
from jaxmatch.exact.offline import offline_value

FAMILIES = ["small-rates", "hard-integral", "cuckoo", "hard-mixed", "hard-harmonic"]


@pytest.mark.parametrize("name", FAMILIES)
def test_a_small_family_agrees_with_its_listing(name, few_steps):
    drawn = jm.family(name, n=6)
    listed = drawn.listed()
    online = jm.optimal_value(listed)
    assert jm.optimal_value(drawn) == pytest.approx(online, abs=1e-12)

    alike = ["greedy", "random", "ranking"] if name == "hard-harmonic" else ["optimal"]
    result = jm.simulate(drawn, ["suggested", "adaptive", *alike], 20_000, 50_000)
    offline = offline_value(listed)
    assert_near(result.opt, offline, 1e-12)
    for policy in alike:
        assert_near(result.policies[policy], online, 1e-12)
    # By symmetry f_z is E[OPT] / n, and each step tries a bin with the probability f_z / b.
    b, f_noise = drawn.horizon, 4 * math.sqrt(drawn.horizon / 50_000)
    assert_near(result.policies["suggested"], 6 * (1 - (1 - offline / 6 / b) ** b), f_noise / 2)
    assert result.policies["adaptive"].ci[0] >= 0.702


@pytest.mark.parametrize("name", ["small-rates", "hard-mixed"])
def test_adaptive_agrees_with_its_listing(name, few_steps):
    drawn = jm.family(name, n=6)
    one, other = (
        jm.simulate(each, "adaptive", 20_000, 50_000).policies["adaptive"]
        for each in (drawn, drawn.listed())
    )
    assert abs(one.mean - other.mean) <= 4 * math.hypot(one.stderr, other.stderr)


@pytest.mark.parametrize(
    ("spec", "samples", "online", "offline"),
    [
        ("hard-integral:n=1000", 512, 0.864925, 0.9945),
        ("hard-mixed:n=1000", 512, 0.822845, 0.9968),
        ("hard-mixed:n=2000", 256, None, 0.9978),
        ("hard-mixed:n=10000", 32, None, 0.9990),
        ("cuckoo:n=1000", 256, 0.9 * 0.860567, None),
        ("hard-harmonic:n=1000", 64, 0.820768, None),
    ],
)
def test_reference_simulations(spec, samples, online, offline):
    instance = jm.family(spec)
    result = jm.simulate(instance, ["greedy", "adaptive"] if online else [], samples, samples)
    if online:
        assert_near(result.policies["greedy"], online * instance.bins)
        assert result.policies["adaptive"].ci[0] >= 0.702
    if offline:
        both = math.hypot(result.opt.stderr / instance.bins, 0.0002)
        assert result.opt.mean / instance.bins == pytest.approx(offline, abs=4 * both)


def test_harmonic_degrees_follow_their_draws_with_replacement():
    n, most = 5, 2000
    distinct, expected = np.eye(n + 1)[1], np.eye(n + 1)[n] / most
    for draws in range(2, most + 1):
        fresh = distinct * (1 - np.arange(n + 1) / n)
        distinct = distinct - fresh + np.roll(fresh, 1)
        expected += distinct / (draws * (draws - 1))
    assert jm.family("hard-harmonic", n=n).rates / n == pytest.approx(expected[1:], abs=1e-12)


def test_hard_integral_lists_at_full_size_with_integral_rates():
    listed = jm.family("hard-integral:n=1000,listed=1")
    assert (listed.edges, listed.horizon) == (2000, 1368)
    assert listed.rates == pytest.approx([1] * 1000 + [368])
    assert jm.get_policy("non-adaptive").refusal(listed) is None


def test_small_rates_lists_the_papers_rare_types():
    assert jm.family("small-rates:n=5").listed().rates == pytest.approx([1 / 5] * 25)


def test_what_needs_a_list_says_so():
    drawn = jm.family("hard-mixed:n=1000")
    with pytest.raises(jm.InputError, match="listed=1"):
        jm.simulate(drawn, "non-adaptive")
    with pytest.raises(jm.InputError, match="Use fewer bins"):
        drawn.listed()
