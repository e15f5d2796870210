import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.policies.priced.learning import forecast_of, open_minded

PAIR = jm.Instance.from_matrix(np.eye(2), [20, 20])


def test_the_factors_follow_their_definition():
    # 10 of each are due. The excess is 2 × 64 − 20, less an error of 20, over 2 × 100.
    factors = forecast_of(PAIR).factors(np.array([18, 2]), 0.5)
    assert factors == pytest.approx((1 + 0.44 * np.array([18, 2])) / (1 + 4.4), rel=1e-5)


def test_counts_within_chance_change_nothing():
    assert (forecast_of(PAIR).factors(np.array([14, 6]), 0.5) == 1).all()


def test_a_schedule_that_comes_true_teaches_nothing():
    forecast = forecast_of(PAIR.with_schedule([[20, 0], [0, 20]]))
    assert (forecast.factors(np.array([20, 0]), 0.5) == 1).all()
    assert forecast.to_come(np.array([20, 10]), 0.75) == pytest.approx([0, 10])


def test_shuffled_arrivals_leave_what_has_not_come():
    factors = forecast_of(PAIR, certain=True).factors(np.array([18, 2]), 0.5)
    assert factors == pytest.approx([0.2, 1.8])


def test_a_type_that_was_never_expected_can_be_learnt():
    told = open_minded(PAIR.with_rates([400, 0]))
    factors = forecast_of(told).factors(np.array([100, 100]), 0.5)
    assert factors[1] * told.rates[1] > 100
