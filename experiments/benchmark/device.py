"""JAX's default device beside this machine's CPU, on generated graphs, in about five minutes."""

import json
import os
import sys
import time
from unittest import mock

from reporting import child, table

POLICIES = ("greedy", "ranking")
# A title, a family, what is added to it, and the sequences of the first call.
CASES = (
    ("1,000 types of degree 3", "left-regular:n=1000,degree=3", "", 2048),
    ("1,000 types of degree 50", "left-regular:n=1000,degree=50", "", 1024),
    ("10,000 types of degree 3", "left-regular:n=10000,degree=3", "", 256),
    ("`hard-mixed:n=1000`", "hard-mixed:n=1000", "", 512),
    ("300 types, capacities of 4", "left-regular:n=300,degree=3", "capacities", 1024),
    ("300 types, weights", "left-regular:n=300,degree=3", "weights", 512),
    ("30 types of degree 3", "left-regular:n=30,degree=3", "", 16_384),
)
LAST_START = 240  # Seconds. A slow machine leaves out the cases that it has not begun by then.
TIMED_SECONDS = 2
ACCELERATOR_SEQUENCES = 16_384


def device(graphs):
    rows, began = [], time.perf_counter()
    for title, *case in CASES:
        if time.perf_counter() - began > LAST_START:
            print(f"Skipping {title}: the time is up.", file=sys.stderr)
            continue
        ours = _in_a_process(case)
        row = [title, ours["first"], ours["rate"]]
        if ours["platform"] != "cpu":
            with mock.patch.dict(os.environ, JAX_PLATFORMS="cpu"):
                cpu = _in_a_process(case)
            same = "yes" if ours["result"] == cpu["result"] else "NO"
            row += [cpu["rate"], ours["rate"] / cpu["rate"], same]
        rows.append(row)
    header = ["Graph", "First call, s", "Sequences a second", "On the CPU", "Gain", "Same result"]
    table(f"The optimum, `greedy` and `ranking` on {ours['devices']}", header[: len(row)], rows)


def _in_a_process(case):
    return json.loads(child([__file__, json.dumps(case)])[0])


def _measure(spec, added, sequences):
    # Only here, since a process that has started JAX holds most of a GPU's memory.
    import jax
    import numpy as np

    import jaxmatch as jm

    instance, devices = jm.family(spec), jax.local_devices()
    if added == "capacities":
        instance = instance.with_capacities(4).with_rates(4)
    if added == "weights":
        instance = instance.with_weights(np.random.default_rng(0).integers(1, 100, instance.edges))

    def timed(count):
        start = time.perf_counter()
        result = jm.simulate(instance, POLICIES, count, progress=False)
        return time.perf_counter() - start, result.to_dict()

    first, result = timed(sequences)
    if devices[0].platform != "cpu":
        # Whole batches on every device, unless that could take more than a few seconds.
        most = int(sequences * 5 * TIMED_SECONDS / timed(sequences)[0])
        sequences = max(sequences, min(ACCELERATOR_SEQUENCES * len(devices), most))
        timed(sequences)
    sequences *= max(1, int(TIMED_SECONDS / timed(sequences)[0]))
    # More sequences may mean a larger batch, which the first of these two runs compiles.
    seconds = min(timed(sequences)[0] for _ in range(2))
    return {
        "platform": devices[0].platform,
        "devices": f"{len(devices)} × {devices[0].device_kind}",
        "first": first,
        "rate": sequences / seconds,
        "result": result,
    }


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
