"""Ctrl-C in a script. The calls here never end, so one that is waited for is a hang."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError

import jax
import numpy as np
import pytest
import scipy.optimize

from jaxmatch.guides.linear import maximise
from jaxmatch.runtime import backend, batches
from jaxmatch.runtime.programs import program
from jaxmatch.runtime.threads import Pool, interruptible, result_of

PATIENCE = 120
ENDLESS = """
import signal, sys, jax, numpy as np
from jaxmatch.runtime.programs import program
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.

@program()
def endless(x):
    jax.debug.callback(lambda: print("running", flush=True))
    return jax.lax.while_loop(lambda x: x[0] < 2, lambda x: jax.numpy.sort(jax.numpy.sin(x)), x)

try:
    endless(np.ones(1000, np.float32))
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""


class Stuck:
    """A call that presses Ctrl-C, and goes on until the test releases it."""

    def __init__(self):
        self.released, self.ended = threading.Event(), threading.Event()
        self._first = threading.Lock()

    def __call__(self, *arguments, **options):
        assert threading.current_thread() is not threading.main_thread()
        if self._first.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        self.released.wait(PATIENCE)
        self.ended.set()
        return 0


@pytest.fixture
def stuck():
    before, call = signal.signal(signal.SIGINT, signal.default_int_handler), Stuck()
    yield call
    call.released.set()
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("place", ["batch", "compiling", "HiGHS"])
def test_a_call_is_left_behind_and_the_next_one_works(place, stuck, monkeypatch):
    monkeypatch.setattr(scipy.optimize, "linprog", stuck)
    with pytest.raises(KeyboardInterrupt):
        if place == "batch":
            list(batches.run_batches(stuck, 0, 100, 1))
        elif place == "compiling":
            program()(lambda: stuck())()
        else:
            maximise(np.ones(1), np.ones((1, 1)), np.ones(1))
    assert not stuck.ended.is_set()
    add = program()(lambda first, last: first + last)
    assert list(batches.run_batches(lambda _, *span: add(*span), 0, 4, 2)) == [2, 6]


def test_work_that_was_left_behind_starts_nothing_more(stuck):
    started, queued = [], threading.Event()

    def work():
        queued.wait(PATIENCE)
        stuck()
        program()(lambda: started.append("program"))()

    with pytest.raises(KeyboardInterrupt), Pool(1) as pool:
        begun = pool.submit(work)
        pool.submit(started.append, "task")
        queued.set()
        result_of(begun)
    stuck.released.set()
    for thread in pool._threads:
        thread.join(PATIENCE)
    assert isinstance(begun.exception(0), CancelledError)
    assert started == []


def test_another_thread_works_with_the_callers_settings():
    chosen, device = backend.Backend(False, 123), jax.devices()[0]
    with backend.using(chosen), jax.enable_x64(True), jax.default_device(device):
        found = interruptible(lambda: (backend.current(), jax.config.values))
    assert found[0] == chosen
    assert (found[1]["jax_enable_x64"], found[1]["jax_default_device"]) == (True, device)


def test_a_script_leaves_a_running_program_and_can_quit_without_aborting():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as script:
        guard = threading.Timer(PATIENCE, script.kill)
        guard.start()
        assert script.stdout.readline() == "running\n"
        script.send_signal(signal.SIGINT)
        assert script.stdout.readline() == "interrupted\n"
        assert "Ctrl-C to quit" in script.stdout.readline()
        script.send_signal(signal.SIGINT)
        assert (script.wait(), script.stdout.read()) == (-signal.SIGINT, "")
        guard.cancel()
