"""Serving arrivals that bring their own values."""

from decimal import Decimal

import numpy as np
import pytest
from samples.make_plans import ARRIVALS, HALF, HERE, INSTANCES, VALUES, recorded, valued_plan

import jaxmatch as jm


def test_a_plain_plan_counts_values_to_the_cent_from_the_first_one_on(tmp_path):
    plan = jm.make_plan(jm.Instance.from_matrix([[2]], weights=True, budgets=10**6), "greedy")
    allocator = plan.start()
    allocator.assign(0)
    assert allocator.assign(0, value=Decimal("0.07")) == allocator.assign(0) == "0"
    allocator.save(tmp_path / "s")
    resumed = plan.resume(tmp_path / "s")
    assert (resumed.value, resumed.budgets, resumed.arrivals) == (4.14, {"0": 999_995.86}, 3)
    assert resumed.assign_many([0] * 3, values=[4e5] * 3) == ["0", "0", None]
    assert resumed.value == 10**6


def test_a_plan_without_weights_earns_the_values():
    allocator = jm.make_plan(INSTANCES["unweighted"], "greedy").start()
    assert allocator.assign_many(["NA"] * 4, values=[1.1, 2.2, 0, 9]) == ["a", "c", "f", None]
    assert allocator.value == 3.3


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "7", True, 1e15])
def test_a_bad_value_assigns_nothing(value):
    allocator = jm.make_plan(INSTANCES["budgeted"], "greedy").start()
    with pytest.raises(jm.InputError, match="othing was assigned"):
        allocator.assign_many(["NA", "7"], values=[1, value])
    with pytest.raises(jm.InputError, match="othing was assigned"):
        allocator.assign("NA", value=value)
    assert (allocator.arrivals, allocator.value) == (0, 0)


def test_an_infinite_budget_never_closes_in_silence():
    instance = jm.Instance.from_matrix([[1, 0]], weights=True, budgets=[np.inf, 1])
    plan = jm.make_plan(instance, "greedy")
    allocator = plan.start()
    allocator.assign_many([0, 0], values=[4e9, 4e9])
    with pytest.raises(jm.InputError, match=r"Go on with plan\.start"):
        allocator.assign(0, value=4e9)
    allocator = plan.start(after=allocator)
    assert (allocator.assign(0, value=4e9), allocator.value) == ("0", 12e9)


def test_a_plan_for_values_needs_them_and_explains_the_mean():
    allocator = valued_plan("greedy").start()
    with pytest.raises(jm.InputError, match="made for arrivals with values"):
        allocator.assign("NA")
    assert allocator.explain("NA").value == pytest.approx(np.arange(0, 100, 5).mean() / 40)


def test_exact_tables_of_amounts_refuse_values():
    instance = jm.Instance.from_matrix([[2]], 3, weights=True, budgets=5)
    with pytest.raises(jm.InputError, match="cannot serve other values"):
        jm.make_plan(instance, "optimal").start().assign(0, value=1.5)


def test_a_stored_plan_and_state_with_values_still_decide_as_they_did():
    plan, (bins, value) = jm.load_plan(HERE / "plans-3/valued.plan"), recorded("plans-3")["valued"]
    resumed = plan.resume(HERE / "states-2/valued.state")
    assert plan.start().assign_many(ARRIVALS, values=VALUES) == bins
    assert resumed.assign_many(ARRIVALS[HALF:], values=VALUES[HALF:]) == bins[HALF:]
    assert resumed.value == value
