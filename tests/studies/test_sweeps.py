import json
import shutil
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from support import ROOT, compilations, run_cli

import jaxmatch as jm
from jaxmatch.runtime import programs
from jaxmatch.studies.sweeps import sweep as runner
from jaxmatch.studies.sweeps.store import Store

GRAPH = "left-regular:n=12,degree=3"
GRID = {"instances": GRAPH, "policies": ["adaptive", "greedy"], "samples": 33, "stat_samples": 33}
HEAD = 'samples = 33\nstat_samples = 33\npolicies = ["adaptive", "greedy"]\n'
GREEDY = jm.get_policy("greedy").step


@pytest.fixture
def ran(monkeypatch):
    """The points that were simulated."""
    points, run_point = [], runner.run_point

    def recording(point, *rest):
        points.append(point)
        return run_point(point, *rest)

    monkeypatch.setattr(runner, "run_point", recording)
    return points


def write_graph(path, seed):
    instance = jm.family(GRAPH, seed=seed)
    entries = zip(instance.edge_types + 1, instance.edge_bins + 1, strict=True)
    head = "%%MatrixMarket matrix coordinate pattern general\n12 12 36\n"
    path.write_text(head + "".join(f"{y} {z}\n" for y, z in entries))


def test_twenty_rate_regimes_compile_each_program_once():
    grid = GRID | {
        "instances": "left-regular:n=13",
        "policies": ["adaptive", "adaptive+greedy", "suggested", "ranking", "swor"],
    }
    regimes = [
        {"name": "zipf", "exponent": np.linspace(0, 3, 10)},
        {"name": "dirichlet", "concentration": np.geomspace(0.01, 100, 10)},
    ]
    jm.sweep(grid | {"regimes": "uniform"})
    with compilations() as twenty:
        table = jm.sweep(grid | {"regimes": regimes})
    assert (table["status"] == "ok").sum() == 20 * 5
    assert table["opt_mean"].nunique() > 15
    assert twenty == []


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the memory maps of Linux")
def test_programs_are_dropped_before_they_exhaust_the_memory_maps(monkeypatch):
    users = jax.jit(lambda x: x + 1)
    users(1)
    jm.sweep(GRID)
    crowded = programs._maps_in_use()
    with compilations() as compiled:
        jm.sweep(GRID)
        assert not compiled
        monkeypatch.setattr(programs, "_map_limit", lambda: crowded)
        programs._unchecked.add("any")
        programs.make_room_for_programs()
        users(1)
        assert not compiled
        assert programs._maps_in_use() < crowded - 50
        jm.sweep(GRID)
        assert compiled


def test_each_row_is_what_simulate_gives(tmp_path):
    grid = GRID | {
        "regimes": [{"name": "zipf", "exponent": [0.5, 1]}, "uniform"],
        "forecasts": {"name": "noisy", "sigma": [0, 2]},
        "seed": [3, 2**64 - 1],
    }
    table = jm.sweep(grid, tmp_path / "t.csv")
    assert len(table) == 3 * 2 * 2 * 2
    for row in table.itertuples():
        settings = {"exponent": row.regime_exponent} if row.regime == "zipf" else {}
        actual = jm.rerate(jm.family(GRAPH), row.regime, **settings)
        told = jm.rerate(actual, "noisy", sigma=row.forecast_sigma)
        result = jm.simulate(actual, row.policy, 33, 33, row.seed, forecast=told)
        e = result.policies[row.policy]
        assert (row.ratio, (row.ci_low, row.ci_high), row.mean) == (e.ratio, e.ci, e.mean)
        assert row.opt_mean == result.opt.mean
        assert np.isnan(row.guarantee) == (row.forecast_sigma > 0)
    saved = pd.read_csv(tmp_path / "t.csv")
    assert saved["ratio"].tolist() == pytest.approx(table["ratio"].tolist(), rel=1e-14)
    for column in ("seed", "samples", "instance_n", "jax_version", "format"):
        assert saved[column].tolist() == table[column].tolist()


def test_a_changed_sweep_reuses_only_what_still_holds(tmp_path, ran, caplog, monkeypatch):
    def run(**changes):
        ran.clear()
        caplog.clear()
        grid = GRID | {"instances": tmp_path / "g.mtx", "seed": [0, 1]} | changes
        table = jm.sweep(grid, tmp_path / "t.csv")
        count = len(ran)
        pd.testing.assert_frame_equal(table, jm.sweep(grid))
        return count, "left out of this table" in caplog.text

    write_graph(tmp_path / "g.mtx", 0)
    assert run() == (2, False)
    assert run() == (0, False)
    assert "2 of 2 points" in caplog.text
    assert run(seed=[2, 1, 0]) == (1, False)
    assert run(samples=34) == (2, True)
    assert run(policies="greedy") == (2, True)
    assert run() == (0, True)
    write_graph(tmp_path / "g.mtx", 1)
    assert run() == (2, True)
    monkeypatch.setattr(jm, "__version__", "9")
    assert run() == (2, True)


def test_reading_options_and_their_files_are_part_of_a_point(tmp_path, ran):
    (tmp_path / "g.csv").write_text("job,machine\na,x\na,y\nb,x\n")
    (tmp_path / "s.toml").write_text(
        'samples = 9\npolicies = "greedy"\n'
        '[[instances]]\nfile = "g.csv"\ntype_column = "job"\nbin_column = "machine"\n'
        'rates = "rates.csv"\n'
        '[[instances]]\nfamily = "disjoint"\nn = 2\nrates = 2\ncapacities = [1, 4]'
    )
    for rate in (1, 2):
        (tmp_path / "rates.csv").write_text(f"type,rate\na,{rate}\nb,2\n")
        table = jm.sweep(tmp_path / "s.toml", tmp_path / "t.csv")
        assert table["horizon"].tolist() == [rate + 2, 4, 4]
        assert table["opt_mean"][1] <= 2 < table["opt_mean"][2] == 4
    assert len(ran) == 3 + 1
    with pytest.raises(jm.InputError, match="is an input"):
        jm.sweep(tmp_path / "s.toml", tmp_path / "rates.csv")


def test_a_plan_is_found_beside_the_sweep(tmp_path, ran):
    (tmp_path / "s.toml").write_text(f'instances = "{GRAPH}"\npolicies = "a.plan"\nsamples = 33')
    for seed in (0, 0, 1):
        plan = jm.make_plan(jm.family(GRAPH), "adaptive", stat_samples=33, seed=seed)
        plan.save(tmp_path / "a.plan")
        table = jm.sweep(tmp_path / "s.toml", tmp_path / "t.csv")
        (expected,) = jm.simulate(jm.family(GRAPH), plan.policy, 33).policies.values()
        assert (table["policy"][0], table["ratio"][0]) == ("a.plan", expected.ratio)
    assert len(ran) == 2


def test_an_edited_policy_runs_again(tmp_path, ran):
    def points_run(costs, sign):
        scope = {"np": np, "COSTS": np.array(costs)}
        exec(
            "def helper(): return COSTS\n"
            "def prepare(briefing): return np.resize(helper(), 12)\n"
            f"def step(costs, state, arrival): return state, arrival.cheapest_free({sign}costs)",
            scope,
        )
        policy = jm.completed(jm.Policy("mine", scope["step"], prepare=scope["prepare"]))
        ran.clear()
        assert jm.sweep(GRID | {"policies": policy}, tmp_path / "t.csv")["status"][0] == "ok"
        return len(ran)

    edits = [([1, 2], "+"), ([1, 2], "+"), ([2, 1], "+"), ([1, 2], "-")]
    assert [points_run(*edit) for edit in edits] == [1, 0, 1, 1]


def test_a_failed_point_is_reported_and_tried_again(tmp_path, ran, caplog):
    def prepare(briefing):
        return 1 / int(briefing.instance.rates.max() < 2)

    policies = [jm.Policy("=fussy", GREEDY, prepare=prepare), "non-adaptive"]
    grid = GRID | {"policies": policies, "regimes": ["zipf", "noisy:sigma=0.01"]}
    table = jm.sweep(grid, tmp_path / "t.csv")
    assert table["status"].tolist() == ["failed", "failed", "ok", "skipped"]
    assert table["ratio"].notna().tolist() == [False, False, True, False]
    assert "ZeroDivisionError" in table["notes"][0]
    assert "integral rates" in table["notes"][3]
    assert "regime zipf" in caplog.text
    assert "'=fussy" in (tmp_path / "t.csv").read_text()
    jm.sweep(grid, tmp_path / "t.csv")
    assert [point.regime.name for point in ran] == ["zipf", "noisy", "zipf"]


@pytest.mark.parametrize(
    "damage", [lambda text: text[:99], lambda text: text.replace('"mean": ', '"mean": 1')]
)
def test_a_damaged_point_runs_again(tmp_path, caplog, damage):
    table = jm.sweep(GRID, tmp_path / "t.csv")
    (path,) = (tmp_path / "t.points").iterdir()
    path.write_text(damage(path.read_text()))
    pd.testing.assert_frame_equal(jm.sweep(GRID, tmp_path / "t.csv"), table)
    assert "damaged" in caplog.text


def test_format_1_stays_readable_and_a_newer_one_is_refused(tmp_path):
    store = Store(shutil.copytree(ROOT / "tests/samples/sweep-v1.points", tmp_path / "t.points"))
    (key,) = store.keys()
    assert [row["policy"] for row in store.load(key)] == GRID["policies"]
    columns = pd.read_csv(ROOT / "tests/samples/sweep-v1.csv").columns
    assert set(columns) <= set(jm.sweep(GRID).columns)
    (store.folder / f"{key}.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(jm.InputError, match="upgrade"):
        store.load(key)


def test_the_command_reads_beside_its_file_and_exits_1_on_a_failure(tmp_path, capsys):
    write_graph(tmp_path / "g.mtx", 0)
    text = 'instances = [{file = "g.mtx", horizon = 12}]\nregimes = {load = [1e-3, 1]}'
    (tmp_path / "s.toml").write_text(HEAD + text)
    status, out, _ = run_cli(capsys, "sweep", tmp_path / "s.toml", "--plot", tmp_path / "s.png")
    assert status == 1
    assert "1 of 2 points failed" in out
    assert f"{pd.read_csv(tmp_path / 's.results.csv')['ratio'][2]:.4f}" in out
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("regims = 'zipf'", "Did you mean 'regimes'"),
        ("regimes = ['zipf', 'zip']", "regimes, item 2: Unknown regime"),
        ("regimes = {name = 'zipf', exponent = [1, -1]}", "is -1"),
        ("regimes = {name = 'zipf', exponent = []}", "empty list"),
        ("regimes = ['zipf', 'zipf:exponent=1']", "listed twice"),
        ("regimes = [3]", "Cannot read 3"),
        ("[[regimes]]\nname = 'zipf'\nsamples = 5", "setting 'samples'"),
        ("forecasts = 'small'", "must keep them"),
        ("policies = ['greedy', 'rankin']", "Did you mean 'ranking'"),
        ("policies = {name = 'greedy+greedy', speed = [1]}", "option 'speed'"),
        ("policies = 'swor:guide=natral+greedy'", "Did you mean 'natural'"),
        ("policies = {name = 'contention', effort = [1, -1]}", "effort is -1"),
        ("policies = 'balanced:sweeps=many'", "sweeps is 'many'"),
        ("samples = 0", "samples is 0"),
        ("seed = 2026-01-01", "give a number"),
        ("arrivals = 'poison'", "Did you mean 'poisson'"),
        ("format = 2", "upgrade"),
        ("seed = ", "line 1"),
        ("instances = ['disjoint:n=3', 'lost.mtx']", "lost.mtx"),
        ("instances = {family = 'disjoint', n = [3, -3]}", "n is -3"),
        ("instances = {family = 'disjoint', m = 3}", "setting 'm'"),
        ("instances = {file = 'g.mtx', horizn = 3}", "Did you mean 'horizon'"),
        ("instances = {name = 'disjoint'}", "either family"),
    ],
)
def test_a_typo_is_caught_before_any_work(tmp_path, capsys, ran, text, message):
    path = tmp_path / "s.toml"
    first = "" if "instances" in text else "instances = 'disjoint:n=3'\n"
    path.write_text(first + text if "[[" in text else f"{text}\n{first}")
    status, out, err = run_cli(capsys, "sweep", path)
    assert (status, out, ran) == (2, "", [])
    assert message in err
    assert "s.toml" in err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--out", "g.csv", "is an input"),
        ("--out", "s.toml", ".csv"),
        ("--out", "absent/t.csv", "folder"),
        ("--plot", "g.csv", ".png"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(tmp_path, capsys, ran, flag, name, message):
    write_graph(tmp_path / "g.csv", 0)
    (tmp_path / "s.toml").write_text("instances = 'g.csv'")
    status, _, err = run_cli(capsys, "sweep", tmp_path / "s.toml", flag, tmp_path / name)
    assert (status, ran) == (2, [])
    assert message in err
