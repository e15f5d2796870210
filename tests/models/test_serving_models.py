"""Allocators, stored files, backtests and diagnoses under durations and chances."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from samples.make_plans import HERE, MODELLED, walk

import jaxmatch as jm

GRAPH = jm.Instance.from_edges(
    [("city", "van", 2), ("city", "car", 3), ("airport", "car", 10)],
    rates=6,
    capacities=[1, 2],
    weights=True,
)
FLEET = GRAPH.with_durations({"city": 2, "airport": 5})
ADS = GRAPH.with_budgets([np.inf, 14], [1, 9]).with_chances([0.5, 0.25, 0.1])


def books(allocator):
    return allocator.loads, allocator.earned, allocator.offers, allocator.arrivals


def test_a_place_stays_out_until_it_is_released():
    allocator = jm.make_plan(FLEET, "greedy").start(loads={"van": 1})
    assert allocator.assign_many(["city"] * 9) == ["car", "car"] + [None] * 7
    allocator.release("van")
    assert (allocator.assign("airport"), allocator.assign("city")) == (None, "van")
    allocator.release("car")
    assert allocator.room == {"van": 0, "car": 1}
    assert allocator.assign("airport") == "car"
    assert (allocator.matched, allocator.value) == (4, 18)


def test_places_that_are_out_survive_a_restart_and_a_change_of_plan(tmp_path):
    plan = jm.make_plan(FLEET, "greedy")
    allocator = plan.start()
    allocator.assign_many(["city"] * 3)
    allocator.release("van")
    plan.save(tmp_path / "plan")
    allocator.save(tmp_path / "state")
    resumed = jm.load_plan(tmp_path / "plan").resume(tmp_path / "state")
    for later in (resumed, plan.start(after=allocator)):
        assert books(later) == ({"van": 0, "car": 2}, {"van": 2, "car": 6}, {}, 3)
        assert later.assign("airport") is None
        later.release("car")
        assert later.assign("airport") == "car"
    with pytest.raises(jm.InputError, match="another plan"):
        jm.make_plan(FLEET.with_durations(3), "greedy").resume(tmp_path / "state")


def test_a_shift_follows_the_period_even_where_nobody_was_expected():
    day = FLEET.with_schedule([[3, 3], [0, 0], [3, 3]]).with_shifts([[1, 1], [1, 0], [0, 1]])
    allocator = jm.make_plan(day, "greedy").start()
    assert allocator.explain("city", period=1.5).neighbours["car"].room == 0
    assert allocator.assign("city", period=1.5) == "van"
    assert allocator.assign_many(["airport"] * 2, periods=[1.99, 2]) == [None, "car"]


def test_an_offer_earns_only_once_it_is_confirmed(tmp_path):
    plan = jm.make_plan(ADS, "greedy")
    allocator = plan.start()
    assert allocator.explain("city").neighbours["car"].gain == 0.75
    assert allocator.assign_many(["city", "city", "airport"]) == ["van", "van", "car"]
    assert (allocator.assign("airport"), allocator.value) == ("car", 0)
    allocator.save(tmp_path / "state")
    copies = plan.resume(tmp_path / "state"), pickle.loads(pickle.dumps(allocator))
    for later in (*copies, plan.start(after=allocator)):
        assert later.offers == {("city", "van"): 2, ("airport", "car"): 2}
        # The van has one place, and the car's budget is 14.
        offers = [("city", "van")] * 2 + [("airport", "car")] * 2
        assert [later.confirm(*offer) for offer in offers] == [2, 0, 10, 4]
        assert (later.matched, later.value, later.offers, later.arrivals) == (3, 16, {}, 4)
        assert later.assign("city") is None


def test_a_confirmation_takes_the_value_of_its_offer():
    allocator = jm.make_plan(ADS, "greedy").start()
    assert allocator.assign("airport", value=0.125) == "car"
    with pytest.raises(jm.InputError, match="Give value="):
        allocator.confirm("airport", "car")
    assert allocator.confirm("airport", "car", value=0.125) == 1.25


@pytest.mark.parametrize(
    ("instance", "call", "message"),
    [
        (FLEET, ("release", "van"), "'van' has no place out"),
        (FLEET, ("release", "bus"), "no bin 'bus', and nothing was released"),
        (FLEET, ("confirm", "airport", "car"), "has no chances"),
        (ADS, ("release", "car"), "has no durations"),
        (ADS, ("confirm", "city", "car"), "No offer of type 'city' to bin 'car' is open"),
        (ADS, ("confirm", "airport", "van"), "no neighbour"),
        (ADS, ("confirm", "boat", "car"), "no type 'boat', and nothing was confirmed"),
    ],
)
def test_a_call_that_matches_nothing_changes_nothing(instance, call, message):
    allocator = jm.make_plan(instance, "greedy").start()
    allocator.assign("airport")
    before = books(allocator)
    with pytest.raises(jm.InputError, match=message):
        getattr(allocator, call[0])(*call[1:])
    assert books(allocator) == before


@pytest.mark.parametrize("name", MODELLED)
def test_stored_plans_and_states_of_the_later_models_decide_as_they_did(name):
    plan = jm.load_plan(HERE / "plans-3" / f"{name}.plan")
    first, second = json.loads((HERE / "plans-3" / f"{name}.json").read_text())
    assert walk(plan.start()) == first
    assert walk(plan.resume(HERE / "states-2" / f"{name}.state")) == second


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: GRAPH.with_durations([1, -2]), "duration of type 'airport' is -2"),
        (lambda: GRAPH.with_durations([None, 2]), "duration of type 'city' is missing"),
        (lambda: GRAPH.with_durations(np.timedelta64(5, "m")), "time spans"),
        (lambda: GRAPH.with_durations(2, "uniform"), "law of durations"),
        (lambda: GRAPH.with_durations(2, span=0), "span"),
        (lambda: GRAPH.with_shifts([[1, 2]]), "bin 'car' in period 0 is 2"),
        (lambda: GRAPH.with_shifts([1, 0]), "a row for each"),
        (lambda: GRAPH.with_chances([0.5, 5, 1]), "type 'city' and bin 'car' is 5"),
        (lambda: GRAPH.with_chances({("city", "van"): 0.5}), "bin 'car' is missing"),
        (lambda: GRAPH.with_chances(-0.1), "from 0 to 1"),
        (lambda: FLEET.with_chances(0.5), r"does not combine .*chances.* with .*durations"),
        (lambda: FLEET.with_budgets(5), "durations or shifts. with budgets"),
        (lambda: GRAPH.with_chances(0.5).with_weights(disposal=True), "with free disposal"),
        (lambda: jm.simulate(FLEET, "adaptive"), "not built for bins that come back"),
        (lambda: jm.simulate(ADS, jm.Policy("own", lambda *_: 0)), "add 'chances' to its models"),
        (lambda: jm.simulate(FLEET, "greedy", forecast=GRAPH), "more than its rates"),
        (lambda: jm.simulate(ADS, "suggested:guide=natural"), "not built for offers"),
        (lambda: jm.Policy("own", lambda *_: 0, models=["duration"]), "durations"),
        (lambda: jm.optimal_value(FLEET), "not built for bins that come back"),
        (lambda: jm.maximum_matching(FLEET, [0]), "NP-hard"),
        (lambda: jm.tune(GRAPH.with_chances(0.5)), "chances"),
        (lambda: jm.search(instance=FLEET), "not built for bins"),
        (lambda: jm.replay(FLEET, ["city"]), "Use backtest"),
        (lambda: jm.rerate(FLEET, "given", load=2), "Give the durations a span"),
        (lambda: jm.pure.stack([FLEET, GRAPH]), "must have durations"),
    ],
)
def test_what_is_wrong_or_not_built_is_refused_by_name(attempt, message):
    with pytest.raises(jm.InputError, match=message):
        attempt()


def test_a_load_counts_the_places_that_come_back_and_the_offers_that_fail():
    assert jm.rerate(GRAPH.with_durations(10, span=100), "given", load=2).horizon == 60
    assert jm.rerate(GRAPH.with_chances(0.1), "given", load=2).horizon == 60


def test_copies_of_a_type_keep_its_duration_and_its_chances():
    assert jm.rerate(FLEET, "small", rate=3).durations.tolist() == [2, 2, 5, 5]
    assert jm.rerate(ADS, "small", rate=3).chances.tolist() == [0.5, 0.25] * 2 + [0.1] * 2


def test_a_diagnosis_gives_the_shares_served_and_how_busy_each_bin_is():
    """The one car takes the arrivals of steps 0, 4 and 8, and the last ride is cut at step 10."""
    instance = jm.Instance.from_matrix([[1, 0], [0, 0]], [10, 0], capacities=[1, 2])
    found = jm.diagnose(instance.with_durations(4), "greedy", 64, 64)
    np.testing.assert_allclose(found.served["greedy"], [0.3, np.nan])
    np.testing.assert_allclose(found.busy["greedy"], [1, 0], atol=1e-6)
    assert "greedy serves 0 (30.0%)" in str(found)
    assert found.to_dict()["format"] == 3


def test_all_policies_of_a_backtest_see_the_same_coins():
    times = pd.date_range("2025-03-03", periods=30 * 24, freq="h")
    instance = jm.Instance.from_edges([("a", "b")], capacities=24).with_chances(0.25)
    log = pd.DataFrame({"time": times, "type": "a"})
    days = jm.backtest(instance, log, ["greedy", "greedy+greedy"], train=2).sequences
    assert (days["greedy"] == days["greedy+greedy"]).all()
    assert abs(days["greedy"].mean() - 6) < 4 * np.sqrt(24 * 0.25 * 0.75 / len(days))
    np.testing.assert_allclose(days["bound"], 6, rtol=1e-3)


def test_a_backtest_holds_each_place_for_its_real_duration_and_never_tells_it_early():
    rng, count = np.random.default_rng(0), 160
    starts = pd.Timestamp("2025-03-03") + pd.to_timedelta(
        np.sort(rng.choice(4 * 144, count)) * 10, "m"
    )
    log = pd.DataFrame({"time": starts, "type": "ride", "minutes": 10 * rng.integers(0, 20, count)})
    fleet = jm.Instance.from_edges([("ride", "depot")], capacities=2)

    def backtest(log):
        read = jm.read_log(log, duration_column="minutes")
        return jm.backtest(fleet, read, ["greedy", "rusmevichientong"], train=2)

    result, expected = backtest(log), []
    for _, day in list(log.groupby(starts.date))[2:]:
        out = []
        for start, minutes in zip(day["time"], day["minutes"], strict=True):
            out = [end for end in out if end > start]
            expected.append(len(out) < 2)
            out += [start + pd.Timedelta(minutes=minutes)] * expected[-1]
    assert result.decisions["greedy_bin"].notna().tolist() == expected
    assert result.matched["greedy"] == sum(expected) / 2
    assert (result.sequences["bound"] >= result.sequences["greedy"]).all()
    # The last rides become endless. The first of them must still be decided as it was.
    log.loc[count - 10 :, "minutes"] = 10_000
    before, after = (one.decisions["rusmevichientong_gain"] for one in (result, backtest(log)))
    assert before[:-9].tolist() == after[:-9].tolist()
    assert after[-10:].sum() <= 2 < before[-10:].sum()
