"""Keeping compiled programs from exhausting a process that meets many shapes."""

import gc
from pathlib import Path

import jax


def make_room_for_programs() -> None:
    """Drop JAX's compiled programs once they hold half of the memory maps that Linux allows.

    On the CPU each new shape of instance takes several hundred maps. The usual limit is 65,530,
    and the compiler cannot go on without one.
    """
    try:
        crowded = 2 * _maps_in_use() > _map_limit()
    except (OSError, ValueError):
        return
    if crowded:
        jax.clear_caches()
        gc.collect()


def _maps_in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def _map_limit() -> int:
    # Where the limit is higher, the usual one still bounds the memory that programs take.
    return min(int(Path("/proc/sys/vm/max_map_count").read_text()), 65_530)
