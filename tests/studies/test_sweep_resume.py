import errno
import os
import signal
import subprocess
import sys

import pytest
from support import run_cli, sharing_programs

import jaxmatch as jm

SWEEP = """
samples = 33
stat_samples = 33
policies = ["adaptive"]
instances = ["left-regular:n=12"]
regimes = {name = "zipf", exponent = [0, 0.5, 1, 1.5, 2, 2.5]}
"""

# The command, but it logs each point that it starts, and sends itself a signal at a chosen call.
DRIVER = """
import itertools, os, signal, sys
from jaxmatch.cli import main
from jaxmatch.studies.experiment import Experiment
from jaxmatch.studies.sweeps import sweep

moment, call, number = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
owner, name = {"simulating": (Experiment, "tally"), "writing": (os, "fsync")}[moment]
original, run_point, calls = getattr(owner, name), sweep.run_point, itertools.count(1)

def signalling(*arguments):
    if next(calls) == call:
        os.kill(os.getpid(), number)
    return original(*arguments)

def logged(point, *rest):
    print(point.regime.settings["exponent"], flush=True)
    return run_point(point, *rest)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
setattr(owner, name, signalling)
sweep.run_point = logged
main(["sweep", "s.toml"])
"""


@pytest.fixture
def left_alone(tmp_path):
    (tmp_path / "s.toml").write_text(SWEEP)
    jm.sweep(tmp_path / "s.toml", tmp_path / "alone.csv")
    return (tmp_path / "alone.csv").read_bytes()


def saved(folder):
    files = (folder / "s.results.points").glob("*.json")
    return {(path.name, path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def test_a_killed_sweep_resumes_and_repeats_no_finished_point(tmp_path, left_alone, capsys):
    runs = [
        # The moment, the signal, the exit status, the points started, and those saved in all.
        (("simulating", 2), signal.SIGKILL, -signal.SIGKILL, [0, 0.5], 1),
        (("writing", 2), signal.SIGKILL, -signal.SIGKILL, [0.5, 1], 2),
        (("simulating", 3), signal.SIGINT, 130, [1, 1.5, 2], 4),
        (("writing", 3), signal.SIGKILL, -signal.SIGKILL, [2, 2.5], 6),  # In the table itself.
    ]
    for moment, number, status, started, count in runs:
        before = saved(tmp_path)
        done = subprocess.run(
            [sys.executable, "-c", DRIVER, *map(str, (*moment, int(number)))],
            cwd=tmp_path,
            env=sharing_programs(tmp_path / "programs"),
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        assert list(map(float, done.stdout.split())) == started
        assert before < saved(tmp_path)
        assert len(saved(tmp_path)) == count
        assert not (tmp_path / "s.results.csv").exists()
    before = saved(tmp_path)
    assert run_cli(capsys, "sweep", tmp_path / "s.toml")[0] == 0
    assert saved(tmp_path) == before
    assert (tmp_path / "s.results.csv").read_bytes() == left_alone


@pytest.mark.parametrize("room", [2, 6])
def test_a_full_disk_loses_no_saved_point(tmp_path, left_alone, capsys, monkeypatch, room):
    def fsync(descriptor):
        if len(saved(tmp_path)) == room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "s.results.csv").write_text("an earlier table")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, err = run_cli(capsys, "sweep", tmp_path / "s.toml")
    assert (status, len(before := saved(tmp_path))) == (2, room)
    assert "No space left" in err
    assert (tmp_path / "s.results.csv").read_text() == "an earlier table"
    assert run_cli(capsys, "sweep", tmp_path / "s.toml")[0] == 0
    assert before <= saved(tmp_path)
    assert (tmp_path / "s.results.csv").read_bytes() == left_alone
