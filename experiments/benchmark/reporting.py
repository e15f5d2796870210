"""Fresh processes to measure in, and Markdown tables to print."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path


def child(arguments, cores=None):
    """The standard output, seconds and peak megabytes of Python on the first `cores` cores."""

    def pin():
        if cores and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, preexec_fn=pin)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This case failed: {arguments}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return output, time.perf_counter() - start, megabytes


def case(function, *arguments, cores=None, script="cases.py"):
    """Call `function` of `script` in a fresh process."""
    path = Path(__file__).with_name(script)
    output, _, megabytes = child([path, function, json.dumps(arguments)], cores)
    return json.loads(output) | {"megabytes": megabytes}


def table(title, header, rows):
    print(f"\n{title}:\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else value
