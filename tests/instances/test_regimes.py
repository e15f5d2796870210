import numpy as np
import pytest
from scipy import stats
from support import random_instance

import jaxmatch as jm
from jaxmatch.instances.regimes import REGIMES

GRAPH = random_instance(0, 6, 4, 0.5, rates=[0.25, 3.5, 0, 1.25, 0.4, 0.6], capacities=[1, 2, 0, 5])
WIDE = jm.family("disjoint:n=4000")


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(("settings", "horizon"), [({}, 6), ({"load": 0.5}, 4), ({"load": 3}, 24)])
def test_the_load_alone_sets_the_horizon(regime, settings, horizon):
    rerated = jm.rerate(GRAPH, regime, **settings)
    assert rerated.horizon == horizon == pytest.approx(rerated.rates.sum())
    assert np.array_equal(rerated.capacities, GRAPH.capacities)
    assert regime == "small" or (rerated.matrix != GRAPH.matrix).nnz == 0


def test_integral_and_uniform():
    assert jm.rerate(GRAPH, "integral").rates.tolist() == [0, 4, 0, 1, 0, 1]
    assert jm.rerate(GRAPH, "uniform").rates.tolist() == [1] * 6


def test_small_keeps_the_demand_for_every_bin():
    small = jm.rerate(GRAPH, "small:rate=0.2")
    assert small.types == 2 + 18 + 1 + 7 + 2 + 3
    assert small.rates.max() <= 0.2 + 1e-12
    assert small.matrix.T @ small.rates == pytest.approx(GRAPH.matrix.T @ GRAPH.rates)
    assert small.type_labels[:3] == ("0/0", "0/1", "1/0")


def test_zipf_follows_its_law_in_an_order_that_the_seed_fixes():
    rates = jm.rerate(WIDE, "zipf:exponent=1.5").rates
    assert rates.max() / np.sort(rates)[::-1] == pytest.approx(np.arange(1, 4001) ** 1.5)
    assert np.array_equal(rates, jm.rerate(WIDE, "zipf", exponent=1.5, seed=0).rates)
    assert not np.array_equal(rates, jm.rerate(WIDE, "zipf", exponent=1.5, seed=1).rates)


@pytest.mark.parametrize("concentration", [0.1, 5])
def test_dirichlet_shares_are_beta(concentration):
    shares = jm.rerate(WIDE, "dirichlet", concentration=concentration).rates / 4000
    assert stats.kstest(shares, stats.beta(concentration, 3999 * concentration).cdf).pvalue > 1e-3


def test_noise_is_lognormal_and_spares_a_zero():
    logs = np.log(jm.rerate(WIDE, "noisy:sigma=0.7").rates)
    assert stats.kstest(logs - logs.mean(), stats.norm(0, 0.7).cdf).pvalue > 1e-3
    assert jm.rerate(GRAPH, "noisy").rates[2] == 0


@pytest.mark.parametrize(
    "regime", ["zipf:exponent=100", "dirichlet:concentration=1e-6", "noisy:sigma=100"]
)
def test_extremes_neither_overflow_nor_vanish(regime):
    assert jm.rerate(WIDE, regime).rates.sum() == pytest.approx(4000)


def test_drawn_instances_take_load_and_noise():
    drawn = jm.family("hard-mixed:n=20")
    noisy = jm.rerate(drawn, "noisy", load=2)
    assert noisy.horizon == 40 == pytest.approx(noisy.rates.sum())
    assert not np.allclose(noisy.rates, 2 * drawn.rates)
    with pytest.raises(jm.InputError, match="listed"):
        jm.rerate(drawn, "zipf")


@pytest.mark.parametrize(
    ("regime", "message"),
    [
        ("zipff", "Did you mean 'zipf'"),
        ("zipf:exponant=1", "Did you mean 'exponent'"),
        ("zipf:exponent=-1", "exponent of the regime 'zipf' is -1"),
        ("noisy:seed=0.5", "whole number"),
        ("given:load=0.001", "0 arrivals"),
        ("small:rate=1e-8", "limit"),
    ],
)
def test_bad_regimes_are_refused(regime, message):
    with pytest.raises(jm.InputError, match=message):
        jm.rerate(GRAPH, regime)
