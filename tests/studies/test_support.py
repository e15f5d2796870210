"""Notes on intervals that a sample cannot support, against ratios that are known exactly."""

import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.studies.support import support_notes
from jaxmatch.studies.tally import Tally

NOTE = "may be too narrow"
PLAIN = jm.Instance.from_matrix([[1, 1], [1, 0]])
HORIZON = 4


def rare_prize(rate, prize=1000):
    """One bin, for which types worth 1 and 2 compete with a rare one, and greedy's ratio there."""
    rates = np.array([(HORIZON - rate) / 2, (HORIZON - rate) / 2, rate])
    values = np.array([1, 2, prize])
    edges = [(name, "bin") for name in ("one", "two", "prize")]
    instance = jm.Instance.from_edges(edges, rates=rates).with_weights(values)
    best = np.diff(np.cumsum(rates / HORIZON) ** HORIZON, prepend=0) @ values
    return instance, rates / HORIZON @ values / best


def is_noted(result):
    return any(NOTE in note for note in result.notes)


def covers(result, ratio):
    low, high = result.policies["greedy"].ci
    return low <= ratio <= high


def notes_of(*rows, instance=PLAIN):
    return " ".join(support_notes(Tally.of(np.array(rows)), "abc"[: len(rows) - 1], instance))


@pytest.mark.parametrize("rate", [0.0004, 0.02, 0.4])
def test_a_heavy_tailed_interval_covers_or_carries_the_note(rate):
    instance, ratio = rare_prize(rate)
    results = [jm.simulate(instance, "greedy", 500, seed=seed) for seed in range(100)]
    assert np.mean([covers(result, ratio) or is_noted(result) for result in results]) >= 0.9
    if rate == 0.0004:
        assert np.mean([covers(result, ratio) for result in results]) < 0.5
    if rate == 0.4:
        assert not any(map(is_noted, results))


def test_the_note_names_a_type_that_never_came():
    result = jm.simulate(rare_prize(0.0001)[0], "greedy", 500, keep=True)
    assert result.sequences["optimum"].max() == 2
    assert "Type 'prize' is worth up to 1,000, and 500 sequences hold about 0.05" in str(result)


def test_a_prize_that_cannot_move_the_ratio_gets_no_note():
    assert not is_noted(jm.simulate(rare_prize(1e-9)[0], "greedy", 500))
    prize = rare_prize(0.0001)[0]
    scores = np.random.default_rng(0).integers(1, 3, 500)
    assert "heavy-tailed" in notes_of([2] * 500, scores, instance=prize)
    assert notes_of([2] * 500, scores, instance=prize.with_budgets([2])) == ""


def test_uniform_weights_get_no_note():
    graph = jm.Instance.from_matrix(np.ones((3, 2)))
    for seed in range(30):
        weights = np.random.default_rng(seed).uniform(size=6).round(3)
        assert not is_noted(jm.simulate(graph.with_weights(weights), "greedy", 500, seed=seed))


def test_precision_goes_on_until_the_sample_supports_the_interval():
    instance, ratio = rare_prize(0.004)
    # The precision is so loose that the first thousand sequences seem to meet it.
    result = jm.simulate(instance, "greedy", precision=0.9)
    found = result.policies["greedy"]
    assert not is_noted(result)
    assert result.samples * 0.004 > 20
    assert abs(found.ratio - ratio) < found.ci[1] - found.ci[0]  # Four standard errors.
    cut = jm.simulate(instance, "greedy", 5000, precision=0.9)
    assert "did not reach" in cut.notes[0]
    assert "heavy-tailed" in cut.notes[1]


def test_each_reason_names_its_policies():
    best, some = [2] * 40, [1] * 20 + [2] * 20
    assert notes_of(best, some) == ""
    assert "29 sequences are too few" in notes_of(best[:29], some[:29])
    assert notes_of([2], [1]) == ""
    assert "of a, c may be too narrow: no loss was seen in 40" in notes_of(best, best, some, best)
    assert "all 40 sequences gave the same ratio" in notes_of(best, [1] * 40)
    assert "most of the loss" in notes_of(best, [1] * 9 + [2] * 31)
    assert notes_of(best, [1] * 10 + [2] * 30) == ""
    assert "most of the gain" in notes_of(best, [1] * 9 + [0] * 31)
