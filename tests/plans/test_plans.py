import json
import subprocess
import sys
import zipfile
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from support import decisions, random_instance, run_cli

import jaxmatch as jm
from jaxmatch.plans.overview import totals, warnings

LABELS = {"type_labels": ["NA", "007", "=1+1", "é", "7"], "bin_labels": "abcdef"}
INSTANCE = random_instance(4, 5, 6, 0.5, rates=2, **LABELS)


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


WEIGHTED = INSTANCE.with_weights(np.random.default_rng(0).random(INSTANCE.edges))
KINDS = {
    "disposal": WEIGHTED.with_rates([0.1, 0.7, 1.3, 2.9, 1 / 3], 7).with_weights(disposal=True),
    "budgets": WEIGHTED.with_budgets([0.1, np.inf, 1 / 3, 0, 2, 1e12]),
    "schedule": WEIGHTED.with_schedule([[0.1, 0, 1 / 3, 2, 0], [0] * 5, [1, 0.7, 0, 0, 0.01]]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_holds_its_instance_to_the_last_bit(tmp_path, kind):
    plan = jm.make_plan(KINDS[kind], "greedy")
    plan.save(tmp_path / "p")
    loaded = jm.load_plan(tmp_path / "p")
    for part in ("rates", "horizon", "capacities", "weights", "disposal", "budgets"):
        np.testing.assert_array_equal(getattr(loaded.instance, part), getattr(KINDS[kind], part))
    if kind == "schedule":
        assert (loaded.instance.schedule != plan.instance.schedule).nnz == 0
    assert loaded._digest == plan._digest


@pytest.mark.parametrize(
    ("planned", "other", "cause"),
    [
        (WEIGHTED, INSTANCE, "weights"),
        (INSTANCE, WEIGHTED, "weights"),
        (WEIGHTED, WEIGHTED.with_weights(2 * WEIGHTED.weights), "weights"),
        (KINDS["budgets"], WEIGHTED.with_budgets(1), "budgets"),
        (KINDS["disposal"], WEIGHTED, "rules of disposal"),
    ],
)
def test_a_plan_refuses_other_values(tmp_path, planned, other, cause):
    jm.make_plan(planned, "greedy").save(tmp_path / "p")
    with pytest.raises(jm.InputError, match=f"the {cause} here are different"):
        jm.pure.prepare(other, str(tmp_path / "p"))


def test_the_command_warns_of_a_type_that_the_log_lacked(capsys, tmp_path):
    graph, saved = tmp_path / "graph.json", tmp_path / "p"
    jm.write_instance(INSTANCE.with_rates([2, 2, 0, 2, 2]).with_capacities(2), graph)
    _, out, _ = run_cli(capsys, "plan", graph, "-p", "adaptive", "--stat-samples", 256, "-o", saved)
    assert "Total capacity: 12; expected arrivals: 8." in out
    assert "'adaptive' would always lose 1 type ('=1+1')" in out
    assert "plan 'adaptive+greedy'" in out
    assert "Warning" not in run_cli(capsys, "plan", graph, "-p", "greedy", "-o", saved)[1]


def test_a_table_of_fares_gives_a_plan_that_serves(capsys, tmp_path):
    table, saved = tmp_path / "rides.csv", tmp_path / "rides.plan"
    table.write_text("type,bin,fare\nshort,cab,4.10\nlong,cab,30.25\nlong,van,28.20\n")
    _, out, _ = run_cli(capsys, "plan", table, "--weight-column", "fare", "-o", saved)
    assert "Plan('mean-field'" in out
    allocator = jm.load_plan(saved).start()
    assert sorted(allocator.assign_many(["long", "long"])) == ["cab", "van"]
    assert allocator.value == 58.45
    assert json.loads(run_cli(capsys, "info", saved, "--json")[1])["total_weight"] == 62.55


def choosy(tables, state, arrival):
    """Type 0 is served early alone, 1 late alone, 2 by rare luck, and 3 never."""
    chances = [arrival.time < 0.1, arrival.time >= 0.9, arrival.uniform < 0.05, False, True]
    return state, jnp.where(jnp.array(chances)[arrival.type], arrival.first_free(), -1)


def test_only_types_that_are_always_lost_are_named():
    matrix = [[1, 0]] * 4 + [[0, 1]]
    plan = jm.make_plan(jm.Instance.from_matrix(matrix, 20, None, [1, 0]), jm.Policy("own", choosy))
    assert plan.lost_types() == ["3", "4"]
    no_bin, refused = warnings(plan)
    assert "no bin can take 1 type ('4')" in no_bin
    assert "always lose 1 type ('3')" in refused
    # Under a schedule, a type is tried when it may come: 0 comes too late, and 1 in time.
    late = plan.instance.with_schedule([[0, 0, 99, 0, 0], [0.5, 0.5, 0, 0, 0]])
    assert jm.make_plan(late, jm.Policy("own", choosy)).lost_types() == ["0", "3", "4"]


def test_the_totals_are_those_of_the_limits_that_there_are():
    budgeted = WEIGHTED.with_budgets([0.1, 0.2, np.inf, 1000, 0, 0])
    expected = "otal budget: 1,000.30, and 1 bin without a limit; expected arrivals: 10."
    assert totals(budgeted) == "T" + expected
    assert totals(budgeted.with_capacities(3)) == "Total capacity: 18; t" + expected
