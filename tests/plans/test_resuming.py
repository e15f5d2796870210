"""A saved state goes on as an unbroken run does."""

import json
import subprocess
import sys
import time
import zipfile
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples.make_plans import ARRIVALS, INSTANCES, TYPES
from support import random_instance

import jaxmatch as jm
from jaxmatch.engine import sizes
from jaxmatch.engine.online.policy import no_state
from jaxmatch.plans import digest

ROOMY = INSTANCES["unweighted"].with_capacities(4).with_horizon(30)
DAY = np.random.default_rng(0).choice(TYPES, 30).tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.state"


def padded_bins(allocator):
    return allocator._state.setting.server.graph.bins


POLICIES = list(map(jm.get_policy, jm.policy_names()))
WITH_STATE = {one.step: one.name for one in POLICIES if one.start is not no_state}.values()


@pytest.mark.parametrize(
    ("policy", "kind"),
    [
        *((name, "plain") for name in WITH_STATE),
        ("contention:learn=1", "plain"),
        ("min-degree+greedy", "disposal"),
        ("random+greedy", "budgets"),
    ],
)
def test_a_state_survives_other_size_classes(policy, kind, path, monkeypatch):
    instance = random_instance(0, 30, 20, 0.2)
    if kind != "plain" or jm.get_policy(policy).refusal(instance):
        instance = instance.with_weights(1 + np.arange(instance.edges) % 7).with_horizon(60)
        disposal = instance.with_capacities(3).with_weights(disposal=True)
        instance = disposal if kind == "disposal" else instance.with_budgets(9)
    plan = jm.make_plan(instance, policy, 64)
    types = np.random.default_rng(1).integers(30, size=instance.horizon)
    third = len(types) // 3
    narrow = plan.start(7)
    found = narrow.assign_many(types[:third])
    narrow.save(path)
    with monkeypatch.context() as patch:
        patch.setattr(sizes, "FEWEST_NODES", 128)
        patch.setattr(sizes, "FEWEST_EDGES", 1024)
        patch.setattr(sizes, "NARROW_DEGREES", (4, 16))
        wide = plan.resume(path)
        found += wide.assign_many(types[third:-third])
        wide.save(path)
    assert (padded_bins(narrow), padded_bins(wide)) == (32, 128)
    last, unbroken = plan.resume(path), plan.start(7)
    assert found + last.assign_many(types[-third:]) == unbroken.assign_many(types)
    assert (last.earned, last.matched) == (unbroken.earned, unbroken.matched)


class Mood(NamedTuple):
    key: jax.Array
    others: dict


def moody_start(tables, key):
    keys = jax.random.split(jax.random.key(3, impl="rbg"))
    return Mood(key, {"keys": keys, "count": 0, "tint": jnp.zeros(6, jnp.bfloat16), "none": None})


def moody_step(tables, state, arrival):
    key, draw = jax.random.split(state.key)
    _, count, tint = (state.others[name] for name in ("keys", "count", "tint"))
    keys = jax.random.split(state.others["keys"][0])
    tint = tint / 2 + jax.random.uniform(draw, (6,), jnp.bfloat16)
    # A Python number times a uint8 wraps at 256, and an int32 would not.
    costs = tint + jax.random.uniform(keys[1], (6,)) + count * jnp.arange(60, 66, dtype="u1") / 256
    others = {"keys": keys, "count": count + 1, "tint": tint, "none": None}
    return Mood(key, others), arrival.cheapest_free(costs)


def test_a_users_state_with_keys_resumes(path, tmp_path):
    policy = jm.Policy("moody", moody_step, moody_start)
    plan = jm.make_plan(ROOMY, policy)
    plan.save(tmp_path / "p")
    unbroken = plan.start(2**64 - 1)
    for type_ in DAY[:5]:
        unbroken.assign(type_)
    unbroken.save(path)
    resumed = jm.load_plan(tmp_path / "p", policy).resume(path)
    assert list(map(resumed.assign, DAY[5:])) == list(map(unbroken.assign, DAY[5:]))
    changed = jm.Policy("moody", moody_step, lambda tables, key: key)
    with pytest.raises(jm.InputError, match="does not fit that of the policy"):
        jm.load_plan(tmp_path / "p", changed).resume(path)


def test_a_state_that_could_not_be_resumed_is_not_saved(path):
    growing = jm.Policy("growing", lambda _, state, arrival: ((state, 1), arrival.first_free()))
    allocator = jm.make_plan(ROOMY, growing).start()
    allocator.assign("NA")
    with pytest.raises(jm.InputError, match="changed the layout"):
        allocator.save(path)


def test_a_start_from_given_sums_resumes(path):
    plan = jm.make_plan(INSTANCES["budgeted"], "random")
    unbroken = plan.start(spent={"a": 2.499, "b": 1}, loads={"a": 2}, arrivals=3)
    unbroken.assign_many(ARRIVALS[:3])
    unbroken.save(path)
    resumed = plan.resume(path)
    assert resumed.assign_many(DAY) == unbroken.assign_many(DAY)
    for part in ("arrivals", "matched", "value", "budgets", "loads"):
        assert getattr(resumed, part) == getattr(unbroken, part)


def test_another_plan_refuses_it(path):
    weighted = INSTANCES["weighted"]
    own = jm.Policy("own", lambda _, state, arrival: (state, -1))
    plans = [jm.make_plan(one, "greedy") for one in (*INSTANCES.values(), weighted.with_horizon(9))]
    plans += [jm.make_plan(weighted.with_weights(weighted.weights[::-1]), "greedy")]
    plans += [jm.make_plan(weighted, "random"), jm.make_plan(weighted, own)]
    plans += [type(plans[0])(weighted, own, np.array(table)) for table in ([1], [2], [[1]])]
    assert len({plan._digest for plan in plans}) == len(plans)
    plans[0].start().save(path)
    assert jm.make_plan(weighted, "greedy").resume(path).arrivals == 0
    with pytest.raises(jm.InputError, match="under another plan"):
        plans[1].resume(path)


def test_a_new_field_with_a_default_keeps_the_digest():
    class Later(NamedTuple):
        key: np.ndarray
        added: np.ndarray = np.array(1.0)

    Later.__module__, table = "jaxmatch.later", np.arange(3)
    forms = Mood(table, None), Later(table), Later(table, np.array(2.0))
    old, same, other = (digest.digest_of(ROOMY, "name", form) for form in forms)
    assert old == same != other


def test_damage_is_never_read_as_a_state(path, tmp_path):
    plan = jm.make_plan(ROOMY, "min-degree")
    unbroken = plan.start()
    unbroken.assign_many(DAY[:9])
    unbroken.save(path)
    whole, expected = path.read_bytes(), unbroken.assign_many(DAY[9:])
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(jm.InputError, match="cut short"):
            plan.resume(path)
    for place in range(0, len(whole), 5):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            resumed = plan.resume(path)
        except jm.InputError:
            continue
        assert resumed.assign_many(DAY[9:]) == expected
    plan.save(path)
    with pytest.raises(jm.InputError, match="not a state"):
        plan.resume(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("state.json", json.dumps({"kind": "jaxmatch state", "format": 99}))
    with pytest.raises(jm.InputError, match=r"state format 99.*Upgrade"):
        plan.resume(path)


def test_a_failed_save_keeps_the_old_state(path, monkeypatch):
    def full_disk(*arguments, **settings):
        raise OSError(28, "No space left on device")

    plan = jm.make_plan(ROOMY, "random")
    allocator = plan.start()
    allocator.save(path)
    allocator.assign("NA")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(jm.InputError, match="No space left"):
        allocator.save(path)
    assert plan.resume(path).arrivals == 0


SERVER = """
import sys, numpy as np, jaxmatch as jm
plan = jm.load_plan(sys.argv[1])
allocator = plan.start(11)
for type_ in np.random.default_rng(2).choice(plan.instance.type_labels, 20_000):
    bin_ = allocator.assign(type_)
    allocator.save(sys.argv[2])
    print(bin_, flush=True)
"""


def test_a_killed_server_resumes_from_its_last_save(path, tmp_path):
    instance = INSTANCES["weighted"].with_horizon(20_000).with_budgets(6000)
    plan, rng = jm.make_plan(instance, "min-degree"), np.random.default_rng(3)
    plan.save(tmp_path / "p")
    command = [sys.executable, "-c", SERVER, tmp_path / "p", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        told = [server.stdout.readline().strip() for _ in range(rng.integers(20, 200))]
        time.sleep(rng.uniform(0, 0.02))  # Most of the server's time is spent inside a save.
        server.kill()
        told += server.stdout.read().split()
    types = np.random.default_rng(2).choice(TYPES, 20_000)
    unbroken, resumed = plan.start(11), plan.resume(path)
    expected, done = unbroken.assign_many(types), resumed.arrivals
    assert told == list(map(str, expected[: len(told)]))
    assert len(told) <= done <= len(told) + 1 < 20_000
    assert resumed.assign_many(types[done:]) == expected[done:]
    assert resumed.budgets == unbroken.budgets
