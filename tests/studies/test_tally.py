import math
import statistics
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import jaxmatch as jm
from jaxmatch.studies.precision import PILOT, sample_to_precision
from jaxmatch.studies.tally import Tally

SCORES = np.array([[4, 6, 8, 10, 12], [2, 5, 4, 7, 9], [2, 3, 4, 6, 5]])


def test_the_interval_of_a_ratio_is_the_delta_method():
    # The ratio is 27/40. ALG − ratio × OPT is −0.7, 0.95, −1.4, 0.25, 0.9, whose squares sum to
    # 4.225. The mean optimum is 8, and the 97.5% point of t with 4 degrees of freedom is 2.776445.
    reach = 2.776445 * math.sqrt(4.225 / 4 / 5) / 8
    estimate = Tally.of(SCORES).policy_estimate(1)
    assert (estimate.mean, estimate.ratio) == (5.4, 0.675)
    assert estimate.stderr == pytest.approx(stats.sem(SCORES[1]))
    assert estimate.ci == pytest.approx((0.675 - reach, 0.675 + reach))


@pytest.mark.parametrize("unit", [1, Fraction(1, 100)])
@pytest.mark.parametrize(("a", "b"), [(1, 2), (2, 1), (0, 1)])
def test_a_lead_is_the_paired_t_interval(a, b, unit):
    values = SCORES * float(unit)
    gaps = values[a] - values[b]
    share = gaps.sum() / values[0].sum()
    spread = stats.sem(gaps - share * values[0]) / values[0].mean()
    lead = Tally.of(SCORES, unit).lead(a, b)
    assert (lead.mean, lead.stderr) == pytest.approx((gaps.mean(), stats.sem(gaps)))
    assert lead.mean_ci == pytest.approx(stats.ttest_rel(*values[[a, b]]).confidence_interval())
    assert lead.ratio == pytest.approx(share)
    assert lead.ci == pytest.approx(stats.t.interval(0.95, 4, share, spread))


@pytest.mark.parametrize("size", [1, 3, 255, 256, 70_001])
@pytest.mark.parametrize("top", [1, 2**23 - 1, 2**31, 2**55, 2**63 - 1])
def test_sums_are_exact(size, top):
    scores = np.random.default_rng(0).integers(-top, top, (3, size), endpoint=True)
    scores[0] = top
    tally, exact = Tally.of(scores), scores.astype(object)
    assert (tally.sums == exact.sum(1)).all()
    assert (tally.products == exact @ exact.T).all()


def test_a_small_spread_survives_beside_a_huge_mean():
    scores = 2**55 - SCORES[::-1]
    tally = Tally.of(scores[:, :2], Fraction(1, 8)) + Tally.of(scores[:, 2:], Fraction(1, 8))
    expected = statistics.stdev(scores[1].tolist()) / math.sqrt(5) / 8
    assert tally.estimate(1).stderr == pytest.approx(expected)


def test_fractions_and_mixed_units_are_refused():
    with pytest.raises(TypeError):
        Tally.of(SCORES / 2)
    with pytest.raises(ValueError, match="units"):
        Tally.of(SCORES) + Tally.of(SCORES, Fraction(1, 2))


def test_an_interval_stops_at_1_only_for_a_row_that_never_passes_the_optimum():
    scores = np.array([[9, 9, 9], [9, 9, 7], [9, 6, 10]])
    tally = Tally.of(scores[:, :2]) + Tally.of(scores[:, 2:])
    assert tally.policy_estimate(1).ci[1] == 1 < tally.policy_estimate(2).ci[1]
    assert tally.lead(0, 1).ci[0] == 0 > tally.lead(0, 2).ci[0]


def test_kept_scores_come_back_as_values():
    assert (Tally.of(SCORES, Fraction(1, 100), keep=True).values() == SCORES / 100).all()
    assert not Tally.of(SCORES).kept


@pytest.mark.parametrize(("unit", "worth"), [(1, 1), (1, 5), (Fraction(1, 10), 1)])
def test_precision_waits_for_a_loss_too_rare_to_have_shown(unit, worth):
    def lossless(start, stop):
        return Tally.of(np.full((2, stop - start), 2), unit)

    instance = jm.Instance.from_matrix([[worth]], weights=True)
    total, met = sample_to_precision(lossless, 0.001, 10**6, instance)
    needed = 3 * worth / (2 * unit * 0.001)
    assert met
    assert PILOT < needed <= total.samples <= 1.11 * needed
