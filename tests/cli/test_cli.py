import json
import subprocess
import sys

import pytest
from support import run_cli

import jaxmatch as jm


def test_run_prints_the_librarys_json(tmp_path):
    path = tmp_path / "graph.mtx"
    path.write_text("%%MatrixMarket matrix coordinate pattern general\n3 2 3\n1 1\n1 2\n2 1\n")
    flags = "-p adaptive -p ranking --samples 99 --stat-samples 50 --horizon 4 --seed 3 --json"
    command = [sys.executable, "-m", "jaxmatch", "run", path, *flags.split()]
    data = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (data["format"], data["samples"], data["seed"]) == (1, 99, 3)
    assert data["instance"] == {"types": 3, "bins": 2, "edges": 3, "horizon": 4}
    instance = jm.read_instance(path, horizon=4)
    assert data == jm.simulate(instance, ["adaptive", "ranking"], 99, 50, 3).to_dict()


def test_the_default_policies_apply_to_the_instance(capsys):
    flags = ["--horizon", 3, "--samples", 9, "--stat-samples", 9]
    status, out, _ = run_cli(capsys, "run", "disjoint:n=4", *flags)
    assert status == 0
    assert "adaptive+greedy" in out
    assert "95% interval" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.mtx"], "missing.mtx"),
        (["disjoint:n=4", "-p", "gredy"], "Did you mean 'greedy'"),
        (["disjoint:n=4", "--horizon", "0"], "horizon"),
        (["disjiont:n=4"], "Did you mean 'disjoint'"),
        (["disjoint:n"], "key=value"),
        (["disjoint:n=1e9"], "10,000,000"),
    ],
)
def test_bad_input_exits_2_with_a_message(capsys, arguments, message):
    status, out, err = run_cli(capsys, "run", *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxmatch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert "jax" not in imported


def test_importing_every_name_changes_nothing_global():
    script = """
import os, jax
before = dict(jax.config.values), dict(os.environ)
from jaxmatch import *
[get_policy(name) for name in policy_names()]
assert before == ({key: jax.config.values[key] for key in before[0]}, dict(os.environ))
jax.config.update("jax_num_cpu_devices", 3)  # Refused once a back end has started.
print(jax.device_count("cpu"))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "3\n", done.stderr
