"""What earlier releases stored still opens. tests/samples/make_plans.py adds what is missing."""

import json
import zipfile

import pytest
from samples.make_plans import ARRIVALS, HALF, HERE, LATER_POLICIES, TYPES, recorded, wanted

import jaxmatch as jm

FOLDERS = {name: folder for folder in ("plans-1", "plans-2") for name in recorded(folder)}
RECORDED = recorded("plans-1") | recorded("plans-2")


def sample(name):
    return jm.load_plan(HERE / FOLDERS[name] / f"{name}.plan")


@pytest.mark.parametrize("name", RECORDED)
def test_stored_plans_and_states_still_decide_as_they_did(name):
    plan = sample(name)
    assert plan.instance.type_labels == tuple(TYPES)
    unbroken, resumed = plan.start(), plan.resume(HERE / "states-1" / f"{name}.state")
    assert list(map(unbroken.assign, ARRIVALS)) == RECORDED[name]
    assert list(map(resumed.assign, ARRIVALS[HALF:])) == RECORDED[name][HALF:]
    assert (resumed.loads, resumed.earned) == (unbroken.loads, unbroken.earned)


@pytest.mark.parametrize("name", ["contention", "balanced", "adaptive+greedy"])
def test_a_plan_of_format_1_saves_anew_with_no_module_named(tmp_path, name):
    sample(name).save(tmp_path / "p")
    assert b"jaxmatch." not in zipfile.ZipFile(tmp_path / "p").read("plan.json")
    resumed = jm.load_plan(tmp_path / "p").resume(HERE / "states-1" / f"{name}.state")
    assert list(map(resumed.assign, ARRIVALS[HALF:])) == RECORDED[name][HALF:]


def test_a_stored_plan_with_curves_still_decides_as_it_did():
    plan, half = jm.load_plan(HERE / "plans-3/curves.plan"), 3 * ARRIVALS
    bins = json.loads((HERE / "plans-3/curves.json").read_text())
    assert plan.start().assign_many(2 * half) == bins
    assert plan.resume(HERE / "states-1/curves.state").assign_many(half) == bins[len(half) :]


def test_every_policy_has_a_sample_plan():
    assert {*jm.policy_names(), *dict(wanted())} <= {*RECORDED, *LATER_POLICIES}
