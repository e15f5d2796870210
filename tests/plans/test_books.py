"""An allocator's books under interrupts, changes of plan and threads, and its explanations."""

import copy
import itertools
import stat
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from samples.make_plans import INSTANCES, TYPES

import jaxmatch as jm
from jaxmatch.plans import allocator as allocator_module
from jaxmatch.plans import programs

DAY = np.random.default_rng(0).choice(TYPES, 30).tolist()
PLANS = str(Path(programs.__file__).parent)


def books(allocator):
    parts = ("arrivals", "matched", "value", "earned", "loads", "budgets")
    return [getattr(allocator, part) for part in parts]


def interrupted(call, allocator, line):
    """Whether a KeyboardInterrupt before the `line`-th line that plans/ runs ended the call."""
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace if frame.f_code.co_filename.startswith(PLANS) else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        call(allocator)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(earlier)
    return False


@pytest.mark.parametrize(
    "call",
    [
        lambda allocator: allocator.assign("NA"),
        lambda allocator: allocator.assign_many(DAY[:5]),
        lambda allocator: allocator.assign("NA", value=0.37),
    ],
    ids=["one", "many", "first value"],
)
def test_an_interrupt_at_any_line_leaves_all_of_a_call_or_none(call, monkeypatch):
    monkeypatch.setattr(programs, "BLOCK", 3)
    plan = jm.make_plan(INSTANCES["budgeted"], "greedy")

    def begun():
        allocator = plan.start()
        allocator.assign("7")
        return allocator

    def future(allocator):
        return books(allocator), allocator.assign_many(DAY[:9]), books(allocator)

    done = begun()
    call(done)
    ends, seen = [future(begun()), future(done)], set()
    for line in itertools.count():
        if not interrupted(call, allocator := begun(), line):
            break
        seen.add(ends.index(future(allocator)))
    assert seen == {0, 1}


def ads(budgets, bid=0.3):
    edges = [("shoes", bin_, bid + 0.1 * rank) for rank, bin_ in enumerate(budgets)]
    return jm.make_plan(jm.Instance.from_edges(edges, weights=True, budgets=budgets), "greedy")


def test_handing_over_many_times_gives_no_money_back():
    plan, unbroken = ads({"A": 1, "B": 2.05}), ads({"A": 1, "B": 2.05}).start()
    allocator, found = plan.start(), []
    for _ in range(6):
        found += allocator.assign_many(["shoes"] * 2)
        allocator = plan.start(after=allocator)
    assert found == unbroken.assign_many(["shoes"] * 12)
    assert books(allocator) == books(unbroken)
    assert (allocator.value, allocator.budgets) == (3.05, {"A": 0, "B": 0})


def test_bins_may_come_go_and_come_back(tmp_path):
    first = ads({"A": 1, "B": 1}).start(spent={"A": 0.25})
    assert first.assign_many(["shoes"] * 3) == ["B", "B", "A"]
    plan = ads({"C": 5, "A": 0.5})
    second = plan.start(after=first)
    assert second.budgets == {"C": 5, "A": 0}
    assert second.assign("shoes") == "C"
    second.save(tmp_path / "s")
    third = ads({"A": 2, "B": 1}, bid=0.05).start(after=plan.resume(tmp_path / "s"))
    assert (third.budgets, third.loads) == ({"A": 1.45, "B": 0.2}, {"A": 1, "B": 2})
    assert third.assign_many(["shoes"] * 3) == ["B", "A", "A"]
    assert (third.arrivals, third.value, third.earned) == (7, 1.65, {"A": 0.4, "B": 0.95})
    assert first.arrivals == 3


def test_a_bin_that_shrank_below_its_load_is_full_until_it_grows():
    def plan(capacity):
        return jm.make_plan(jm.Instance.from_matrix([[1]], capacities=capacity), "greedy")

    first = plan(3).start()
    first.assign_many([0] * 3)
    second = plan(2).start(after=first)
    assert (second.assign(0), second.room) == (None, {"0": 0})
    assert plan(4).start(after=second).assign_many([0] * 2) == ["0", None]


def test_held_weights_carry_over_to_other_weights_and_capacities():
    def plan(weights, capacity, disposal=True):
        instance = jm.Instance.from_matrix(np.c_[weights], weights=True, disposal=disposal)
        return jm.make_plan(instance.with_capacities(capacity), "greedy")

    first = plan([1.25, 2.5, 4], 3).start()
    first.assign_many([0, 0, 1, 2])
    second = plan([2, 3, 5], 2).start(after=first)
    assert (second.value, second.loads) == (6.5, {"0": 2})
    assert (second.assign_many([0, 1]), second.value) == ([None, "0"], 7)
    assert plan([2, 3, 5], 3).start(after=second).room == {"0": 1}
    plain = plan([2, 3, 5], 3, disposal=False).start(after=second)
    with pytest.raises(jm.InputError, match="kept no weights of what bin '0' holds"):
        plan([2, 3, 5], 3).start(after=plain)


def test_after_takes_an_allocator_and_nothing_else():
    plan = ads({"A": 1})
    with pytest.raises(jm.InputError, match="after is a Plan"):
        plan.start(after=plan)
    with pytest.raises(jm.InputError, match="leave out loads, spent"):
        plan.start(after=plan.start(), spent=0.5)


def test_an_explanation_shows_a_users_prices():
    prices = np.array([1.5, 0, 0.25, 0, 0, 0.1], np.float32)
    policy = jm.Policy("priced", lambda _, state, arrival: (state, arrival.best_free(prices)))
    allocator = jm.make_plan(INSTANCES["budgeted"], policy).start(spent={"c": 1.5, "f": 1})
    found = allocator.explain("NA")
    room = allocator.room["a"]
    assert found.neighbours == {
        "a": (2.5, 1.5, room, 5),
        "c": (1, 0.25, room, 1),
        "f": (0, None, room, 0),
    }
    assert found.choice == "a"
    assert allocator.explain("NA", value=0.5).choice == "c"
    assert found.to_frame().chosen.tolist() == [True, False, False]
    assert "would go to 'a'" in repr(found)


@pytest.mark.parametrize(
    ("policy", "kind"), [("mean-field", "budgeted"), ("greedy", "disposal"), ("random", "weighted")]
)
def test_an_explanation_foretells_the_choice_and_changes_nothing(policy, kind):
    plan = jm.make_plan(INSTANCES[kind], policy)
    asked, unasked = plan.start(3), plan.start(3)
    for type_ in DAY[:12]:
        found, before = asked.explain(type_), asked.value
        assert found.choice == asked.assign(type_) == unasked.assign(type_)
        margins = {z: n.gain - n.price for z, n in found.neighbours.items() if n.price is not None}
        if found.choice is not None:
            assert asked.value - before == pytest.approx(found.neighbours[found.choice].gain)
        if policy == "random":
            assert not margins
        elif found.choice is None:
            assert max(margins.values(), default=-1) < 0
        else:
            assert margins[found.choice] == pytest.approx(max(margins.values()), abs=1e-4)


def test_an_older_state_never_replaces_a_newer_one(tmp_path, monkeypatch):
    plan, path = ads({"A": 1}), tmp_path / "s"
    allocator, write = plan.start(), allocator_module.write_checkpoint
    later = threading.Thread(target=lambda: (allocator.assign("shoes"), allocator.save(path)))
    copy.copy(allocator).assign("shoes")  # Compiled now, the other thread needs no time for it.

    def slow_at_first(*arguments):
        if threading.current_thread() is not later:
            later.start()
            later.join(0.5)  # Without the lock on saving, it would finish first.
        write(*arguments)

    monkeypatch.setattr(allocator_module, "write_checkpoint", slow_at_first)
    allocator.save(path)
    later.join()
    assert plan.resume(path).arrivals == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_rewritten_file_keeps_its_mode(tmp_path):
    plan, path = ads({"A": 1}), tmp_path / "saved"
    for mode, saved in ((0o600, plan), (0o640, plan.start())):
        saved.save(path)
        path.chmod(mode)
        saved.save(path)
        assert stat.S_IMODE(path.stat().st_mode) == mode
