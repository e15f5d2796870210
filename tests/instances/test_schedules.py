import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import jaxmatch as jm
from jaxmatch.instances.regimes import REGIMES

GRAPH = jm.Instance.from_matrix(np.eye(3), type_labels="abc")
P = np.array([[0.25, 0.25, 0], [0, 0, 0], [1, 0.5, 1], [0, 0, 2]])
BAYESIAN = jm.family("disjoint:n=7").with_schedule(sp.diags_array(np.linspace(0.5, 0.9, 7)))
WIDE = jm.family("disjoint:n=40").with_horizon(24_000)


@pytest.mark.parametrize(
    "given", [P, P.tolist(), sp.csc_matrix(P), pd.DataFrame(P, columns=list("abc")).iloc[:, ::-1]]
)
def test_a_period_has_its_sum_rounded_up_as_steps(given):
    instance = GRAPH.with_schedule(given)
    assert np.array_equal(instance.schedule.toarray(), P)
    assert instance._period_steps.tolist() == [1, 0, 3, 2]
    assert (instance.horizon, instance.rates.tolist()) == (6, [1.25, 0.75, 3])


def test_rounding_adds_no_step():
    instance = GRAPH.with_schedule([[0.5, 0.5000000002, 0], [1e-12, 0, 0], [1, 1e-6, 0]])
    assert instance._period_steps.tolist() == [1, 1, 2]
    assert instance.schedule.sum(axis=1)[0] <= 1 + 1e-15
    assert GRAPH.with_schedule(np.full((1, 3), 1 / 3, np.float32)).horizon == 1


def test_rates_drop_a_schedule_and_a_horizon_scales_it():
    whole = GRAPH.with_schedule([[1, 1, 0], [0, 0, 0], [0, 1, 3]])
    assert whole.with_rates(whole.rates).schedule is None
    assert whole.with_horizon(18).schedule.toarray() == pytest.approx(3 * whole.schedule.toarray())
    # Of 4 arrivals the first period would have 4/3. It ends at 1, and hands on a third.
    expected = [[1 / 2, 1 / 2, 0], [0, 0, 0], [1 / 6, 1 / 6 + 2 / 3, 2]]
    assert whole.with_horizon(4).schedule.toarray() == pytest.approx(np.array(expected))


@pytest.mark.parametrize("horizon", [1, 3, 10, 9_999_991])
def test_any_horizon_is_met_with_the_same_shares(horizon):
    scaled = BAYESIAN.with_horizon(horizon)
    assert scaled.horizon == horizon
    assert scaled.rates == pytest.approx(BAYESIAN.rates * horizon / 4.9)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("instance", [BAYESIAN, GRAPH.with_schedule(P)])
def test_regimes_keep_the_steps_of_a_schedule(regime, instance):
    moved = jm.rerate(instance, regime)
    assert moved.horizon == instance.horizon == moved._period_steps.sum()
    assert moved.schedule.sum(axis=0) == pytest.approx(moved.rates)
    if regime in ("flat", "peak", "drift"):
        assert moved.rates == pytest.approx(instance.rates)
    elif regime == "integral":
        assert moved.has_integral_rates
    elif regime != "noisy":
        assert moved.rates.sum() == pytest.approx(instance.rates.sum())


def test_flat_gives_every_step_the_same_chances():
    flat = jm.rerate(BAYESIAN, "flat")
    chances = flat.schedule.toarray() / flat._period_steps[:, None]
    assert chances == pytest.approx(np.broadcast_to(BAYESIAN.rates / 7, chances.shape))
    assert jm.rerate(jm.rerate(WIDE, "peak"), "flat").schedule is None


def test_noise_on_a_schedule_is_that_on_rates():
    factors = jm.rerate(jm.family("disjoint:n=7"), "noisy").rates
    mixed = BAYESIAN.with_schedule([np.arange(7), np.ones(7)])
    moved = jm.rerate(mixed, "noisy").schedule.toarray()
    assert moved[0] == pytest.approx(21 * np.arange(7) * factors / (np.arange(7) @ factors))
    assert moved[1] == pytest.approx(factors)
    odds = [x.rates / (1 - x.rates) for x in (BAYESIAN, jm.rerate(BAYESIAN, "noisy"))]
    assert 7 * (odds[1] / odds[0]) / (odds[1] / odds[0]).sum() == pytest.approx(factors)
    assert jm.rerate(BAYESIAN, "noisy:sigma=100").horizon == 7


def test_a_peak_and_a_drift_follow_their_curves():
    peak = jm.rerate(WIDE, "peak:at=0.3,periods=5,height=4,width=0.2").schedule.toarray()
    peaks = peak[1] > 1.5 * peak[4]
    curve = 1 + 3 * np.exp(-0.5 * np.array([1, 0, 1, 4, 9]))
    assert peaks.sum() == 10
    assert peak[:, peaks].mean(axis=1) == pytest.approx(600 * curve / curve.sum(), abs=0.1)
    assert peak[:, ~peaks] == pytest.approx(120, abs=0.1)
    drift = jm.rerate(WIDE, "drift:periods=2,strength=0.5").schedule.toarray()
    assert np.sort(drift[0]) == pytest.approx([225] * 20 + [375] * 20)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (P.T, "3 columns, one per type"),
        (P[0], "a row for each period"),
        (-P, "type 'a' in period 0 is -0.25"),
        (np.where(P == 2, np.nan, P), "type 'c' in period 3 is nan"),
        (0 * P, "nothing arrives"),
        (1e300 * P, "limit"),
        (pd.DataFrame(P, columns=list("abd")), r"lack 1 type \('c'\)"),
    ],
)
def test_bad_schedules_are_refused(given, message):
    with pytest.raises(jm.InputError, match=message):
        GRAPH.with_schedule(given)
