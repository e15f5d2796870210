import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import dask
import pandas as pd
import pytest
from distributed import Client
from support import run_cli, sharing_programs

import jaxmatch as jm
from jaxmatch.runtime.cluster import Cluster

GRAPH, POLICIES = "left-regular:n=12", ["adaptive+greedy", "ranking"]
GRID = {
    "instances": GRAPH,
    "regimes": {"name": "zipf", "exponent": [0, 1], "seed": list(range(15))},
    "policies": POLICIES,
    "samples": 33,
    "stat_samples": 33,
}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

ON_DEVICES = """
import json, sys, jax, jaxmatch as jm
from jaxmatch.guides.source import Source

jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
grid, used, sample = json.loads(sys.argv[2]), set(), Source.sample

def recording(*arguments):
    arrivals = sample(*arguments)
    used.update(arrivals.types.devices())
    return arrivals

Source.sample = recording
result = jm.simulate(jm.family(grid["instances"]), grid["policies"], 101, 33, batch_size=16)
print(json.dumps([len(used), result.to_dict(), jm.sweep(grid).to_csv()]))
"""


def test_every_device_is_used_and_changes_nothing():
    devices = 2
    command = [sys.executable, "-c", ON_DEVICES, str(devices), json.dumps(GRID)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = jm.simulate(jm.family(GRAPH), POLICIES, 101, 33).to_dict()
    assert json.loads(done.stdout) == [devices, expected, jm.sweep(GRID).to_csv()]


class Dask:
    """A real scheduler and its workers, each a process in a folder of its own."""

    def __init__(self, folders, stack):
        self.folders, self.stack, self.workers = folders, stack, []
        self.environment = sharing_programs(folders.mktemp("programs"))
        file = folders.mktemp("address") / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def staff(self, count):
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, "--nthreads=1", "--no-nanny"))
        self.client.wait_for_workers(count, timeout=300)

    def kill_a_busy_worker(self):
        pids = self.client.run(os.getpid)
        busy = [pids[worker] for worker, tasks in self.client.processing().items() if tasks]
        (victim,) = (worker for worker in self.workers if worker.pid == busy[0])
        victim.kill()
        self.workers.remove(victim)

    def _start(self, *arguments):
        folder = self.folders.mktemp(arguments[0])
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=folder,
            env=self.environment | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
            stderr=self.stack.enter_context((folder / "log").open("w")),
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Dask(tmp_path_factory, stack)


def midway(monkeypatch, action):
    """Call `action` when the third job of a run has ended."""
    run = Cluster.run

    def interrupted(*arguments):
        for count, outcome in enumerate(run(*arguments), 1):
            if count == 3:
                action()
            yield outcome

    monkeypatch.setattr(Cluster, "run", interrupted)


def test_a_sweep_outlives_a_worker(cluster, tmp_path, monkeypatch, capsys):
    cluster.staff(2)
    midway(monkeypatch, cluster.kill_a_busy_worker)
    monkeypatch.chdir(tmp_path)  # The workers cannot find this file under its name.
    (tmp_path / "g.txt").write_text("".join(f"{y} {y * k % 7}\n" for y in range(9) for k in (1, 3)))
    (tmp_path / "s.toml").write_text(
        f"samples = 33\nstat_samples = 33\npolicies = {POLICIES}\ninstances = 'g.txt'\n"
        f"regimes = {{name = 'dirichlet', seed = {list(range(60))}}}"
    )
    assert run_cli(capsys, "sweep", "s.toml", "--scheduler", cluster.address)[0] == 0
    assert len(cluster.workers) == 1
    jm.sweep("s.toml", "here.csv")
    assert (tmp_path / "s.results.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_a_simulation_outlives_a_worker(cluster, monkeypatch):
    def step(tables, state, arrival):
        return state, arrival.random_free()

    cluster.staff(2)
    midway(monkeypatch, cluster.kill_a_busy_worker)
    arguments = jm.family(GRAPH), [*POLICIES, jm.Policy("mine", step)], 4001, 33
    spread = jm.simulate(*arguments, batch_size=16, scheduler=cluster.client, keep=True)
    assert len(cluster.workers) == 1
    assert spread == (local := jm.simulate(*arguments, batch_size=16, keep=True))
    assert spread.sequences.equals(local.sequences)


def test_precision_and_errors_are_as_in_process(cluster):
    def illegal(tables, state, arrival):
        return state, 0 * arrival.type

    cluster.staff(1)
    arguments, settings = (jm.family(GRAPH), "ranking"), {"precision": 0.004, "batch_size": 16}
    spread = jm.simulate(*arguments, **settings, scheduler=cluster.address)
    assert spread == jm.simulate(*arguments, **settings)
    assert spread.samples > 512
    bad = jm.Policy("bad", illegal)
    with pytest.raises(jm.InputError, match="not a neighbour"):
        jm.simulate(jm.family(GRAPH), bad, 33, batch_size=16, scheduler=cluster.client)
    grid = GRID | {"policies": "ranking", "regimes": {"load": [1e-3, 1]}}
    table = jm.sweep(grid, scheduler=cluster.client)
    assert table["status"].tolist() == ["failed", "ok"]
    pd.testing.assert_frame_equal(table, jm.sweep(grid))


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    cluster.staff(1)
    monkeypatch.setattr(jm, "__version__", "9")
    with pytest.raises(jm.InputError, match="the client has 9"):
        jm.simulate(jm.family(GRAPH), "ranking", 33, scheduler=cluster.client)


def test_a_lost_scheduler_ends_the_sweep_and_keeps_its_points(cluster, tmp_path, monkeypatch):
    cluster.staff(1)
    midway(monkeypatch, cluster.scheduler.kill)
    cluster.client.close()
    quick = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
    with quick, pytest.raises(jm.InputError, match="scheduler was lost"):
        jm.sweep(GRID, tmp_path / "t.csv", scheduler=cluster.address)
    assert len(list((tmp_path / "t.points").iterdir())) >= 3
    pd.testing.assert_frame_equal(jm.sweep(GRID, tmp_path / "t.csv"), jm.sweep(GRID))


def test_a_bad_scheduler_is_refused():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(jm.InputError, match="Cannot reach"):
            jm.sweep(GRID, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    for scheduler in ("", 8786):
        with pytest.raises(jm.InputError, match="give an address"):
            jm.simulate(jm.family(GRAPH), scheduler=scheduler)
