"""How long the command line takes to answer, with an empty compile cache and a full one."""

import os
import statistics
import tempfile
from unittest import mock

from reporting import child, table

COMMAND = ("-m", "jaxmatch", "run", "left-regular:n=50")
ROUNDS = 3


def startup(graphs):
    seconds = {"Cache off": [], "First run": [], "Second run": []}
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            for times, off in zip(seconds.values(), "100", strict=True):
                with mock.patch.dict(os.environ, XDG_CACHE_HOME=folder, JAXMATCH_NO_CACHE=off):
                    times.append(child(COMMAND)[1])
    table(
        f"`{' '.join(COMMAND[1:])}` as a whole process, median of {ROUNDS}",
        ["Run", "Seconds"],
        [[title, statistics.median(times)] for title, times in seconds.items()],
    )
