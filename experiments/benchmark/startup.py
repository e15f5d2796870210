"""How long the command line takes to answer, and how long it takes to stop on Ctrl-C."""

import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from reporting import child, table

README = Path(__file__).parents[2] / "README.md"
ROUNDS = 5
MOMENTS = (0.5, 3, 10)  # Seconds after the start: while importing, compiling and running.
LARGE = "left-regular:n=20000,degree=10"
LARGE_LP = "left-regular:n=100000,degree=10,weights=uniform"
SWEEP = """
policies = ["balanced"]
samples = 1000000
instances = [{family = "left-regular", n = 20000, degree = 10}]
"""
SLOW_COMMANDS = (
    f"run {LARGE} -p balanced --samples 1000000",
    f"statistics {LARGE} --stat-samples 1000000 --out f.csv",
    f"diagnose {LARGE} -p adaptive --samples 1000000",
    f"plan {LARGE_LP} -p bid-price --out plan.npz",
    f"tune {LARGE} --steps 10000",
    "replay rides.csv log.csv -p random --samples 100000000",
    "search --bins 10 --steps 100000",
    "sweep sweep.toml",
    "reproduce",
)
SLOW_CALLS = (
    f"simulate(jm.family('{LARGE}'), 'balanced', 1000000)",
    f"make_plan(jm.family('{LARGE_LP}'), 'bid-price')",
    f"tune(jm.family('{LARGE}'), steps=10000)",
)
SCRIPT = """
import os, jaxmatch as jm
try:
    jm.{}
except KeyboardInterrupt:
    os._exit(130)
"""


def startup(graphs):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "rides.csv").write_text(_in_readme(r"```csv\n(.*?)```"))
        (folder / "log.csv").write_text("type\n" + "centre\n" * 10_000)
        (folder / "sweep.toml").write_text(SWEEP)
        # An installed package comes with its bytecode, which a clone may lack.
        bytecode = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
        with mock.patch.dict(os.environ, bytecode):
            example(folder)
            interrupts(folder)


def example(folder):
    """The README's first command beside `import jax`, taking turns."""
    words = _in_readme(r"\njaxmatch (run rides\.csv.*?)\n").split()
    command = ["-m", "jaxmatch", *(str(folder / w) if w == "rides.csv" else w for w in words)]
    runs = {
        '`python -c "import jax"`': (["-c", "import jax"], "1"),
        "Cache off": (command, "1"),
        "First run": (command, "0"),
        "Second run": (command, "0"),
    }
    seconds = {title: [] for title in runs}
    for turn in range(1 + ROUNDS):
        cache = str(folder / f"cache-{turn}")
        for title, (arguments, off) in runs.items():
            with mock.patch.dict(os.environ, XDG_CACHE_HOME=cache, JAXMATCH_NO_CACHE=off):
                seconds[title].append(child(arguments, cores=1)[1])
    # The first turn writes the bytecode.
    medians = [statistics.median(times[1:]) for times in seconds.values()]
    table(
        f"The README's example as a whole process on one core, median of {ROUNDS}",
        ["Run", "Seconds", "Over `import jax`"],
        [[title, taken, taken / medians[0]] for title, taken in zip(runs, medians, strict=True)],
    )


def interrupts(folder):
    """Slow work, interrupted at several moments."""
    cases = {f"`jaxmatch {c.split()[0]}`": ["-m", "jaxmatch", *c.split()] for c in SLOW_COMMANDS}
    cases |= {f"`jm.{c.partition('(')[0]}`": ["-c", SCRIPT.format(c)] for c in SLOW_CALLS}
    table(
        "Seconds from Ctrl-C until a command has ended, or a call has raised",
        ["Work", *(f"After {moment} s" for moment in MOMENTS)],
        ([title, *(_delay(case, at, folder) for at in MOMENTS)] for title, case in cases.items()),
    )


def _delay(arguments, moment, folder):
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"JAXMATCH_NO_CACHE": "1", "PYTHONPATH": str(README.parent)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A job in the background inherits an ignored signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        time.sleep(moment)
        if process.poll() == 0:
            return "had ended"
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
    if process.returncode == 0:
        return "ignored"
    if process.returncode != 130:
        raise SystemExit(f"Status {process.returncode} after {moment} s of {arguments}:\n{errors}")
    return time.perf_counter() - start


def _in_readme(pattern):
    return re.search(pattern, README.read_text(), re.DOTALL)[1]
