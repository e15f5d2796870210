"""An allocator's books, clock, lists and threads."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from samples.make_plans import FARES, INSTANCES, TYPES
from support import compilations, decisions

import jaxmatch as jm
from jaxmatch.policies.completion import completed

BINS = "abcdef"
CENTS = np.rint(100 * FARES).astype(int)
DAY = np.random.default_rng(0).choice(TYPES, 30).tolist()


def greedy(kind):
    return jm.make_plan(INSTANCES[kind], "greedy")


@pytest.mark.parametrize("kind", ["weighted", "disposal", "budgeted"])
def test_the_books_agree_with_a_count_in_cents(kind):
    instance, allocator = INSTANCES[kind], greedy(kind).start()
    budgets = np.full(6, np.inf) if instance.budgets is None else np.rint(100 * instance.budgets)
    given = {bin_: [] for bin_ in BINS}
    for type_ in sorted(DAY):
        if bin_ := allocator.assign(type_):
            given[bin_].append(CENTS[TYPES.index(type_), BINS.index(bin_)])
    kept = [sorted(given[b])[-room:] for b, room in zip(BINS, instance.capacities, strict=True)]
    cents, loads = np.minimum(list(map(sum, kept)), budgets), np.array(list(map(len, kept)))
    assert allocator.earned == dict(zip(BINS, cents / 100, strict=True))
    assert allocator.value == cents.sum() / 100
    assert list(allocator.budgets.values()) == list((budgets - cents) / 100)
    assert list(allocator.loads.values()) == list(loads)
    assert list(allocator.room.values()) == list(instance.capacities - loads)
    assert (allocator.arrivals, allocator.matched) == (30, sum(map(len, given.values())))
    assert (allocator.matched > loads.sum()) == (kind == "disposal")


def test_a_budget_outlasts_the_longest_simulated_sequence(tmp_path):
    instance = jm.Instance.from_matrix([[0.1]], weights=True, budgets=7000.05)
    plan = jm.make_plan(instance, "greedy")
    listed, single = plan.start(), plan.start()
    assert listed.assign_many([0] * 70_002) == ["0"] * 70_001 + [None]
    assert (listed.value, listed.budgets) == (7000.05, {"0": 0})
    single.assign_many([0] * (2**16 - 1))
    assert [single.assign(0) for _ in range(3)] == ["0"] * 3
    single.save(tmp_path / "s")
    assert plan.resume(tmp_path / "s").assign_many([0] * 5000).count("0") == 70_001 - 2**16 - 2


def test_it_starts_from_given_loads():
    allocator = greedy("weighted").start(loads={"a": 1, "c": 1})
    assert allocator.assign_many(["NA", "NA"]) == ["f", None]
    assert allocator.loads == dict(zip(BINS, [1, 0, 1, 0, 0, 1], strict=True))
    assert (allocator.matched, allocator.value) == (1, 0.7)


def test_it_starts_from_sums_that_are_finer_than_any_weight():
    allocator = greedy("budgeted").start(spent={"a": 2.499, "c": 2.5, "f": 0.1 + 0.2})
    assert allocator.budgets == dict(zip(BINS, [2.501, 4.1, 0, np.inf, 4.5, 0.7], strict=True))
    assert allocator.assign_many(["NA"] * 4) == ["a", "f", "a", None]
    assert (allocator.value, allocator.budgets["a"]) == (3.201, 0)


def test_it_starts_from_held_weights():
    allocator = greedy("disposal").start(held={"a": [3.6], "e": [4.05, 1.7], "b": [3.2, 3.2]})
    assert allocator.assign_many(["=1+1"] * 2) == ["e", None]
    assert (allocator.value, allocator.room["e"]) == (2.35, 0)


def test_a_completed_rule_sees_the_given_loads():
    def last_free(tables, state, arrival):
        return state, arrival.cheapest_free(-jnp.arange(3))

    policy = completed(jm.Policy("last", last_free))
    plan = jm.make_plan(jm.Instance.from_matrix([[1, 1, 1]]), policy)
    assert plan.start(loads=[0, 0, 1]).assign(0) == "1"


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("weighted", {"loads": {"b": 2}}, "load of bin 'b' is 2; .* capacity, 1"),
        ("weighted", {"loads": {"b": 0.5}}, "whole number"),
        ("weighted", {"loads": {"z": 1}}, "unknown bin"),
        ("weighted", {"loads": [1, 0]}, "give 6, one per bin"),
        ("weighted", {"spent": 1}, "no budgets"),
        ("weighted", {"held": {"a": [1]}}, "no free disposal"),
        ("weighted", {"arrivals": -1}, "arrivals is -1"),
        ("budgeted", {"spent": {"b": 4.2}}, "bin 'b' is 4.2; .* budget, 4.1"),
        ("budgeted", {"spent": {"d": np.nan}}, "bin 'd' is nan"),
        ("disposal", {"loads": 1}, "give held="),
        ("disposal", {"held": {"a": [1, 2]}}, "2 weights, and holds 1"),
        ("disposal", {"held": {"a": [1.234]}}, "multiples of 0.05"),
        ("disposal", {"held": {"a": [-1]}}, "weight -1"),
    ],
)
def test_a_bad_start_is_refused(kind, given, message):
    with pytest.raises(jm.InputError, match=message):
        greedy(kind).start(**given)


@pytest.mark.parametrize("policy", ["random", "contention"])
def test_a_list_gets_the_decisions_of_single_calls(policy):
    plan = jm.make_plan(INSTANCES["unweighted"].with_horizon(2400).with_capacities(380), policy)
    types = np.random.default_rng(1).choice(TYPES, 2500)
    single, listed = plan.start(5), plan.start(5)
    found = [*listed.assign_many(types[:3]), listed.assign(types[3]), *listed.assign_many([])]
    with compilations() as names:
        found += listed.assign_many(iter(types[4:]))
    assert names == []
    assert found == list(map(single.assign, types))
    assert listed.loads == single.loads


def stray(tables, state, arrival):
    return state, jnp.where(arrival.type == 1, 0, arrival.first_free())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["NA", "nobody"],), "no type 'nobody'"),
        ((["NA", "007"],), "not a neighbour of type '007'"),
        (("NA",), "give a list"),
        ((["NA", "7"], [0.5]), "1 times for 2 types"),
        ((["NA", "7"], [0.5, 2]), "time is 2"),
    ],
)
def test_a_list_is_assigned_whole_or_not_at_all(arguments, message):
    allocator = jm.make_plan(INSTANCES["weighted"], jm.Policy("stray", stray)).start()
    with pytest.raises(jm.InputError, match=message):
        allocator.assign_many(*arguments)
    assert (allocator.arrivals, allocator.value, allocator.assign_many(["NA"])) == (0, 0, ["a"])


def bin_of_step(tables, state, arrival):
    return state, arrival.step


def test_the_clock_follows_the_expected_arrivals():
    # Steps 0 to 3 bring half an arrival each, and then steps 4 to 6 one each.
    schedule = [[0.5], [0.5], [0.5], [0.5], [0], [3]]
    instance = jm.Instance.from_matrix(np.ones((1, 7)), capacities=9).with_schedule(schedule)
    plan = jm.make_plan(instance, jm.Policy("clock", bin_of_step))
    assert "".join(map(plan.start().assign, [0] * 6)) == "134566"
    assert "".join(plan.start(arrivals=1).assign_many([0] * 5)) == "34566"
    assert "".join(plan.start().assign_many([0] * 4, periods=[0, 2, 5.5, 6])) == "0256"
    assert plan.start().assign(0, 3 / 7) == plan.start().assign(0, period=3.9) == "3"
    with pytest.raises(jm.InputError, match="Both a time and a period"):
        plan.start().assign(0, 0.5, period=1)


def test_budgets_are_served_as_they_are_simulated():
    instance = INSTANCES["budgeted"]
    types, bins = decisions(instance, "random", seed=3)
    served = jm.make_plan(instance, "random").start(3).assign_many(np.take(TYPES, types[0]))
    assert served == [None if bin_ < 0 else BINS[bin_] for bin_ in bins[0]]


def test_threads_fill_each_place_once(tmp_path):
    plan = jm.make_plan(INSTANCES["unweighted"].with_capacities(100), "random")
    allocator = plan.start()

    def work(number):
        found = [allocator.assign(type_) for type_ in 4 * DAY] + allocator.assign_many(DAY)
        allocator.save(tmp_path / "s")
        return found

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            found = [bin_ for part in pool.map(work, range(8)) for bin_ in part]
    finally:
        sys.setswitchinterval(interval)
    assert [found.count(bin_) for bin_ in BINS] == [100] * 6
    assert plan.resume(tmp_path / "s").arrivals == allocator.arrivals == 1200


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_goes_on_by_itself(copied):
    allocator = greedy("weighted").start()
    allocator.assign("NA")
    assert copied(allocator).assign("NA") == allocator.assign("NA") == "c"
    assert allocator.arrivals == 2
