import json
import subprocess
import sys
import zipfile
from typing import NamedTuple

import numpy as np
import pytest
from support import ROOT, decisions, random_instance, run_cli

import jaxmatch as jm

LABELS = {"type_labels": ["NA", "007", "=1+1", "é", "7"], "bin_labels": "abcdef"}
INSTANCE = random_instance(4, 5, 6, 0.5, rates=2, **LABELS)
SAMPLES = ROOT / "tests" / "samples" / "plans-1"


def served(plan, types, seed=0):
    allocator = plan.start(seed)
    return [allocator.assign(plan.instance.type_labels[type_]) for type_ in types]


@pytest.fixture
def path(tmp_path):
    jm.make_plan(INSTANCE, "adaptive", 256).save(tmp_path / "saved.plan")
    return tmp_path / "saved.plan"


@pytest.mark.parametrize(
    ("policy", "capacity"), [("greedy", 2), ("adaptive+greedy", 2), ("non-adaptive", 1)]
)
def test_a_loaded_plan_decides_as_the_simulator_does(tmp_path, policy, capacity):
    instance = INSTANCE.with_capacities(capacity)
    jm.make_plan(instance, policy, 256, seed=3).save(tmp_path / "p")
    types, bins = decisions(instance, policy, seed=3)
    expected = [None if bin_ < 0 else "abcdef"[bin_] for bin_ in bins[0]]
    assert served(jm.load_plan(tmp_path / "p"), types[0], seed=3) == expected


def test_a_plan_scores_what_the_simulator_scores(path):
    plan, rng = jm.load_plan(path), np.random.default_rng(0)
    scores = [10 - served(plan, rng.integers(5, size=10), seed).count(None) for seed in range(400)]
    result = jm.simulate(INSTANCE, ["adaptive", str(path)], 20_000, 256)
    estimate = result.policies["adaptive"]
    assert result.policies[str(path)] == estimate
    assert abs(np.mean(scores) - estimate.mean) < 4 * np.hypot(np.std(scores) / 20, estimate.stderr)


def test_another_process_loads_it(path):
    script = (
        "import json, sys, jaxmatch as jm; run = jm.load_plan(sys.argv[1]).start();"
        "print(json.dumps([run.assign(label) for label in ('NA', '007', 7, '007')]))"
    )
    output = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert json.loads(output.stdout) == served(jm.load_plan(path), [0, 1, 4, 1])


def test_bad_use_is_explained(path):
    plan = jm.load_plan(path)
    allocator = plan.start()
    with pytest.raises(jm.InputError, match="no type '07'"):
        allocator.assign("07")
    assert allocator.arrivals == 0
    with pytest.raises(jm.InputError, match="edges here are different"):
        jm.simulate(random_instance(5, 5, 6, 0.5), plan.policy)
    with pytest.raises(jm.InputError, match="folder is missing"):
        plan.save(path / "nowhere")


def test_damage_is_never_read_as_a_plan(path):
    whole, expected = path.read_bytes(), jm.load_plan(path)._tables
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(jm.InputError, match="cut short"):
            jm.load_plan(path)
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            tables = jm.load_plan(path)._tables
        except jm.InputError:
            continue
        np.testing.assert_equal(tables, expected)


def test_a_newer_format_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.plan", "w") as archive:
        archive.writestr("plan.json", json.dumps({"kind": "jaxmatch plan", "format": 99}))
    with pytest.raises(jm.InputError, match=r"format 99.*Upgrade"):
        jm.load_plan(tmp_path / "new.plan")


def test_a_failed_save_keeps_the_old_plan(path, monkeypatch):
    def full_disk(*arguments, **settings):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(jm.InputError, match="No space left"):
        jm.make_plan(INSTANCE, "greedy").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


class Costs(NamedTuple):
    bins: np.ndarray


def last_first(tables, state, arrival):
    return state, arrival.cheapest_free(tables["costs"].bins)


def test_a_users_policy_is_stored_without_its_code(tmp_path):
    policy = jm.Policy("mine", last_first, prepare=lambda _: {"costs": Costs(-np.arange(6))})
    jm.make_plan(jm.Instance.from_matrix(np.ones((1, 6))), policy).save(tmp_path / "p")
    with pytest.raises(jm.InputError, match=r"load_plan\(path, policy\)"):
        jm.load_plan(tmp_path / "p")
    assert served(jm.load_plan(tmp_path / "p", policy), [0] * 7) == [*"543210", None]


def test_the_command_line_saves_a_plan_that_run_takes(capsys, tmp_path):
    saved, graph = tmp_path / "mine.plan", "disjoint:n=3"
    assert run_cli(capsys, "plan", graph, "-p", "greedy", "-o", saved)[0] == 0
    _, out, _ = run_cli(capsys, "run", graph, "-p", saved, "--samples", 50, "--json")
    assert json.loads(out)["policies"][str(saved)]["ratio"] == 1


RECORDED = json.loads((SAMPLES / "decisions.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_plans_of_format_1_still_decide_as_they_did(name):
    plan = jm.load_plan(SAMPLES / f"{name}.plan")
    assert plan.instance.type_labels == INSTANCE.type_labels
    assert served(plan, [0, 1, 2, 3, 4, 4, 3, 2, 1, 0]) == RECORDED[name]


@pytest.mark.parametrize("name", ["contention", "balanced", "adaptive+greedy"])
def test_a_plan_of_format_1_saves_anew_with_no_module_named(tmp_path, name):
    jm.load_plan(SAMPLES / f"{name}.plan").save(tmp_path / "p")
    assert b"jaxmatch." not in zipfile.ZipFile(tmp_path / "p").read("plan.json")
    assert served(jm.load_plan(tmp_path / "p"), [0, 1, 2, 3, 4, 4, 3, 2, 1, 0]) == RECORDED[name]


def test_every_policy_has_a_sample_plan():
    assert set(jm.policy_names()) <= set(RECORDED)
