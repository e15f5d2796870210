"""How a command ends on Ctrl-C, or when its output cannot be written."""

import os
import subprocess
import sys
import types

import pytest
from support import run_cli

import jaxmatch as jm

PATIENCE = 120
# `info` stands for any command, and starts without JAX.
SCRIPT = """
import ctypes, os, signal, sys, threading
from jaxmatch import cli
from jaxmatch.cli.commands import info
from jaxmatch.common.storage import atomic_write

def press():
    os.kill(os.getpid(), signal.SIGINT)

def writing():
    with atomic_write("kept.txt") as file:
        file.write(b"half")
        threading.Thread(target=threading.Event().wait).start()  # Python would wait for it.
        press()
        threading.Event().wait()

def in_a_long_call():
    mutex, lock = ctypes.create_string_buffer(128), ctypes.CDLL(None).pthread_mutex_lock
    lock(mutex)
    threading.Timer(0.2, press).start()
    lock(mutex)  # No signal ends this wait.

def turned_into_another_error():
    try:
        press()
        threading.Event().wait()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def importing():
    class Fragile:
        def find_spec(self, *arguments):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                os._exit(6)

    sys.meta_path.insert(0, Fragile())
    import colorsys
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
info.command, sys.argv[1:] = globals()[sys.argv[1]], ["info"]
cli.main()
"""


@pytest.mark.parametrize(
    "moment", ["writing", "importing", "in_a_long_call", "turned_into_another_error"]
)
def test_ctrl_c_ends_a_command_with_130_and_damages_nothing(moment, tmp_path):
    (kept := tmp_path / "kept.txt").write_text("whole")
    command = [sys.executable, "-c", SCRIPT, moment]
    paths = {"PYTHONPATH": os.path.dirname(jm.__path__[0])}
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | paths, capture_output=True, timeout=PATIENCE
    )
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, b"", b"Interrupted.")
    assert (list(tmp_path.iterdir()), kept.read_text()) == ([kept], "whole")


@pytest.mark.parametrize(
    ("arguments", "target", "cause"),
    [
        (["info", "disjoint:n=4"], "/dev/full", "No space left"),
        (["info", "disjoint:n=4"], "a closed pipe", "has ended"),
        (["--help"], "/dev/full", "No space left"),
    ],
)
def test_output_that_cannot_be_written_gets_one_plain_line(arguments, target, cause, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    if target == "a closed pipe":
        reader, output = os.pipe()
        os.close(reader)
    elif os.path.exists(target):
        output = os.open(target, os.O_WRONLY)
    else:
        pytest.skip(f"there is no {target}")
    command = [sys.executable, "-m", "jaxmatch", *arguments]
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
    os.close(output)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.startswith("Error: Cannot write to standard output") and cause in line


@pytest.mark.parametrize("name", ["tune", "search"])
def test_the_figures_are_printed_though_saving_fails(name, tmp_path, monkeypatch, capsys):
    def save(path):
        raise jm.InputError("The disk is full.")

    found = types.SimpleNamespace(save=save, ratio=0.75)
    monkeypatch.setitem(vars(jm), name, lambda *arguments, **options: found)
    status, out, err = run_cli(capsys, name, "disjoint:n=4", "--out", tmp_path / "found")
    assert (status, err) == (2, "Error: The disk is full.\n")
    assert "ratio=0.75" in out
