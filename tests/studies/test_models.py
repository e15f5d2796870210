"""Weights, schedules and random order through the studies, against enumeration."""

import itertools
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import assert_frequencies, assert_near, decisions, run_cli

import jaxmatch as jm

W = np.array([[3.5, 1, 0], [4, 0, 0], [0, 2, 0.25]])
WEIGHTED = jm.Instance.from_matrix(W, [2, 1, 1], weights=True)
SCHEDULE = [[0.5, 0, 0.25], [0, 0, 0], [0.3, 1.2, 0], [0, 0, 1]]
STEPS = [[0.5, 0, 0.25, 0.25], *[[0.15, 0.6, 0, 0.25]] * 2, [0, 0, 1, 0]]  # Nobody comes last.


def best(sequence):
    rows = W[[y for y in sequence if y < 3]]
    return rows[linear_sum_assignment(rows, maximize=True)].sum()


def greedy(sequence):
    left, value = W.copy(), 0
    for y in (y for y in sequence if y < 3):
        value += left[y].max()
        left[:, left[y].argmax()] *= left[y].max() == 0
    return value


def assert_enumerated(result, law):
    for estimate, score in ((result.opt, best), (result.policies["greedy"], greedy)):
        assert_near(estimate, sum(p * score(sequence) for sequence, p in law.items()), 1e-12)


def independent(steps):
    sequences = itertools.product(*(range(len(step)) for step in steps))
    return {s: math.prod(step[y] for step, y in zip(steps, s, strict=True)) for s in sequences}


def test_constant_rates_agree_with_enumeration():
    result = jm.simulate(WEIGHTED, "greedy", 8000)
    assert_enumerated(result, independent([[0.5, 0.25, 0.25]] * 4))


def test_a_schedule_agrees_with_enumeration():
    assert_enumerated(
        jm.simulate(WEIGHTED.with_schedule(SCHEDULE), "greedy", 8000), independent(STEPS)
    )


def test_each_step_of_a_schedule_draws_from_its_period():
    types, _ = decisions(WEIGHTED.with_schedule(SCHEDULE), "greedy", 4096)
    for column, chances in zip(types.T, STEPS, strict=True):
        assert_frequencies(np.bincount(column % 4, minlength=4), chances)


def clock_step(tables, state, arrival):
    return state, 10 * arrival.step + arrival.index


def test_a_policy_sees_the_step_and_counts_only_arrivals():
    instance = jm.Instance.from_matrix(np.ones((1, 80))).with_schedule([[0.5]] * 7)
    types, bins = decisions(instance, jm.Policy("clock", clock_step))
    expected = 10 * np.arange(7) + np.cumsum(types >= 0, axis=1) - 1
    assert (bins == np.where(types >= 0, expected, -1)).all()


def test_shuffled_arrivals_come_in_every_order_equally_often():
    types, _ = decisions(WEIGHTED, "greedy", 4096, arrivals="shuffled")
    orders, counts = np.unique(types, axis=0, return_counts=True)
    assert set(map(tuple, orders)) == set(itertools.permutations([0, 0, 1, 2]))
    assert_frequencies(counts, [1 / 12] * 12)
    law = dict.fromkeys(map(tuple, orders), 1 / 12)
    assert_enumerated(jm.simulate(WEIGHTED, "greedy", 4000, arrivals="shuffled"), law)
    assert_enumerated(jm.replay(WEIGHTED, list("1002"), "greedy", 4000, arrivals="shuffled"), law)


@pytest.mark.parametrize(
    ("instance", "model", "message"),
    [
        (lambda: WEIGHTED.with_rates([2.5, 0.5, 1]), "shuffled", "type '0' has the rate 2.5"),
        (lambda: WEIGHTED.with_schedule(SCHEDULE), "shuffled", "A schedule fixes"),
    ],
)
def test_an_impossible_model_is_refused(instance, model, message):
    with pytest.raises(jm.InputError, match=message):
        jm.simulate(instance(), "greedy", arrivals=model)


def test_a_replay_shows_values_and_numbers_matched():
    result = jm.replay(WEIGHTED, list("0122"), "greedy", 3)
    assert (result.opt.mean, result.policies["greedy"].mean) == (6.25, 5.75)
    assert result.matched == {"optimum": 3, "greedy": 3}
    assert result.to_frame()["matched"].tolist() == [3, 3]
    assert "ratio  value  matched" in str(result)
    assert result.to_dict()["format"] == 2


def test_a_replay_under_a_schedule_keeps_the_schedules_clock():
    # Two arrivals are expected in steps 0 and 1, and the third around step 3.
    instance = jm.Instance.from_matrix(np.ones((1, 80)), bin_weights=np.arange(80))
    told = instance.with_schedule([[2], [0.25], [0.5], [0.25]])
    result = jm.replay(told, list("000"), jm.Policy("clock", clock_step), 1)
    assert result.policies["clock"].mean == 0 + 11 + 32


def test_a_diagnosis_adds_up_to_the_simulation():
    instance = jm.Instance.from_matrix(W, [2, 1, 1], weights=True, disposal=True)
    found, result = (study(instance, "greedy", 500, 64) for study in (jm.diagnose, jm.simulate))
    assert found.optimum.sum() == pytest.approx(result.opt.mean)
    assert found.values["greedy"].sum() == pytest.approx(result.policies["greedy"].mean)
    assert found.timeline["greedy"][-1] == pytest.approx(result.policies["greedy"].mean)
    assert found.fills["greedy"].sum() == pytest.approx(result.matched["greedy"])
    assert "Mean value" in str(found)
    assert "adaptive" not in str(found)


def test_kept_sequences_hold_values_whatever_the_batch():
    one, other = (jm.simulate(WEIGHTED, "greedy", 300, keep=True, batch_size=n) for n in (None, 64))
    assert one == other
    assert set(one.sequences["greedy"]) <= {
        greedy(s) for s in itertools.product(range(3), repeat=4)
    }


def test_a_csv_of_fares_runs_and_is_served(capsys, tmp_path):
    path, plan = tmp_path / "rides.csv", tmp_path / "rides.plan"
    path.write_text("rider,driver,fare\nann,x,3.50\nann,y,9.25\nbob,x,4\n")
    status, out, _ = run_cli(
        capsys, "run", path, "--weight-column", "fare", "-p", "greedy", "--json"
    )
    # Ann twice earns 12.75, Bob twice 4, and one of each 13.25.
    assert status == 0
    assert_near(SimpleNamespace(**json.loads(out)["opt"]), (12.75 + 4 + 2 * 13.25) / 4)
    assert (
        run_cli(capsys, "plan", path, "--weight-column", "fare", "-p", "greedy", "-o", plan)[0] == 0
    )
    allocator = jm.load_plan(plan).start()
    assert [allocator.assign(rider) for rider in ("ann", "bob", "ann")] == ["y", "x", None]
