"""Workers with little memory, and workers that die."""

import logging
import os
import re
import shlex
import time

import dask
import pytest
from distributed import Client, LocalCluster
from distributed.cli import dask_worker
from distributed.system import MEMORY_LIMIT
from distributed.worker_memory import parse_memory_limit
from support import ROOT

import jaxmatch as jm
from jaxmatch.runtime import batches
from jaxmatch.runtime.cluster import connect

LIMIT = 2**30


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One worker that is restarted when it dies, and a scheduler that forgives no death."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            memory_limit=LIMIT,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path_factory.mktemp("worker"),
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_the_documented_workers_get_most_of_a_node():
    commands = re.findall(r"dask worker ([^`#&\n]+)", (ROOT / "docs/sweeps.md").read_text())
    assert len(commands) == 2
    for command in commands:
        flags = dask_worker.main.make_context("worker", shlex.split(command)).params
        limit = parse_memory_limit(
            flags["memory_limit"], flags["nthreads"], 64, logger=logging.root
        )
        assert limit > MEMORY_LIMIT / 2


def test_batches_fit_the_workers_limit(client):
    def bytes_under_way():
        heavy = batches.Footprint(2**22, 0, 64)
        return heavy.of_batch(batches.batch_size(heavy, 10**6)) * len(batches.workers())

    with connect(client) as cluster:
        ((_, there),) = cluster.run(bytes_under_way, [(0, ())])
    assert LIMIT / 8 < there <= LIMIT / 4 < bytes_under_way()


def test_only_the_job_that_kills_workers_fails(client, tmp_path):
    def work(number, offset):
        if number == 0:
            (tmp_path / "running").touch()
            while not (tmp_path / "all assigned").exists():
                time.sleep(0.01)
            os._exit(1)
        return number + offset

    def jobs(cluster):
        yield 0, (0, offset := cluster.send(100))
        while not (tmp_path / "running").exists():
            time.sleep(0.01)
        # These wait behind the killer, and so does the opening of what the second one needs.
        yield 1, (1, offset)
        yield 2, (2, cluster.send(200))
        while sum(map(len, client.processing().values())) < 3:
            time.sleep(0.01)
        (tmp_path / "all assigned").touch()

    with connect(client) as cluster:
        outcomes = list(cluster.run(work, jobs(cluster)))
    killer, *innocent = sorted(outcomes, key=lambda outcome: outcome[0])
    assert innocent == [(1, 101), (2, 202)]
    assert isinstance(killer[1], jm.InputError)
    assert "--memory-limit" in str(killer[1])
