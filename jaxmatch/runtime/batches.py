"""Cutting work into batches, and running them on every core or device."""

import collections
import itertools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Generic, NamedTuple, TypeVar

import jax

from jaxmatch.common.errors import whole_number
from jaxmatch.runtime import backend
from jaxmatch.runtime.threads import Pool, result_of

Output = TypeVar("Output")
Tree = TypeVar("Tree")

CPU_BATCH = 256  # Enough to hide the cost of a kernel call, and still inside the cache.
CPU_LIGHT_BATCH = 1024
CPU_LIGHT_BYTES = 2**24
CPU_MEMORY = 2**30
# A rollout's kernels have a thread for each sequence, and an H100 holds 270,336 threads at a time.
ACCELERATOR_BATCH = {"gpu": 65_536, "tpu": 16_384}
TPU_ROW = 128
BATCH_SHARE = 4  # Batches get a quarter of a limit. Tables and programs need the rest.
MAX_BATCH_CELLS = 2**30  # Flat indices into a batch are int32.


class Footprint(NamedTuple):
    """Bytes per sequence: `held` for the whole batch, `solving` for one `group` at a time.

    A solver that packs `block` sequences together gets batches of whole blocks.
    """

    held: int
    solving: int
    group: int
    block: int = 1

    def of_batch(self, size: int) -> int:
        """The bytes that a batch of `size` sequences takes."""
        return size * self.held + min(size, self.group) * self.solving


class Replicas(Generic[Tree]):
    """Tables that are copied once to each device that asks for them."""

    def __init__(self, tables: Tree) -> None:
        self.host = tables
        self._copies: dict[Any, Tree] = {}

    def on(self, device: Any) -> Tree:
        if device not in self._copies:
            self._copies[device] = jax.device_put(self.host, device)
        return self._copies[device]

    def __reduce__(self) -> tuple[Any, ...]:
        return Replicas, (self.host,)


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> list[Any]:
    """The device of each worker thread. One call keeps only one CPU core busy."""
    devices = jax.local_devices(backend="cpu" if _on_cpu() else None)
    count = max(len(devices), cores()) if _on_cpu() else len(devices)
    return list(itertools.islice(itertools.cycle(devices), count))


def state_copies() -> int:
    """How many copies of a policy's state to allow memory for. `balanced` needs over 5 on a TPU."""
    return 6 if _on_tpu() else 3


def row_padding(tables: Any) -> int:
    """The bytes that a TPU adds to `tables` if a step writes whole rows of them."""
    if not _on_tpu():
        return 0
    return sum(len(t) * (-t.shape[1] % TPU_ROW) * t.itemsize for t in jax.tree.leaves(tables))


def solver_margin(needed: Footprint) -> float:
    """A factor on a solver's memory estimate. A TPU pads short rows, above all of packed bits."""
    return 1 if not _on_tpu() else 3.5 if needed.block > 1 else 2


def budget() -> int:
    """The bytes that one batch may take."""
    is_cpu, memory, _ = backend.current()
    threads = len(workers())
    usual = max(CPU_MEMORY // threads, 2**27)
    if memory is None:
        return usual
    return min(usual, memory // BATCH_SHARE // threads) if is_cpu else memory // BATCH_SHARE


def limited_share() -> float:
    """The bytes for all batches under way on a host with a limit. Elsewhere it is infinite."""
    is_cpu, memory, _ = backend.current()
    return memory // BATCH_SHARE if is_cpu and memory is not None else math.inf


def batch_size(footprint: Footprint, samples: int, requested: int | None = None) -> int:
    """A power of two that fits the memory and leaves work for every worker, unless `requested`."""
    block = footprint.block
    most = max(block, 4 * MAX_BATCH_CELLS // max(footprint.held, footprint.solving // 4))
    if requested is not None:
        return -(-whole_number("The batch size", requested, 1, most) // block) * block
    threads, allowed = len(workers()), budget()
    size = ACCELERATOR_BATCH.get(backend.current().platform)
    if size is None:
        # A core idles between calls. So if there are plenty of small sequences, use larger batches.
        light = min(CPU_LIGHT_BYTES // footprint.held, samples // (4 * threads))
        size = CPU_LIGHT_BATCH if light >= CPU_LIGHT_BATCH else CPU_BATCH
    while size > block and (
        footprint.of_batch(size) > allowed or size > most or size // 2 * threads >= samples
    ):
        size //= 2
    return size


def run_batches(
    work: Callable[[Any, int, int], Output],
    start: int,
    stop: int,
    size: int,
    footprint: Footprint | None = None,
) -> Iterator[Output]:
    """Yield `work(device, first, last)` for each batch of `range(start, stop)`, in order.

    Only a few batches are under way at once, so memory does not grow with their number. If the
    host's limit has no room for a batch of this `footprint` on every core, fewer cores work.
    """
    devices = workers()
    if footprint is not None:
        while len(devices) > 1 and len(devices) * footprint.of_batch(size) > limited_share():
            devices.pop()
    if footprint is not None and footprint.group == footprint.block == 1 and stop > start:
        # A serial solver's time grows with the sequences in a batch, and not with its padding.
        # So batches of equal size let the workers finish together.
        rounds = -(-(stop - start) // (size * len(devices)))
        size = -(-(stop - start) // (rounds * len(devices)))

    def run(device: Any, first: int) -> Output:
        return jax.device_get(work(device, first, min(first + size, stop)))

    pending: collections.deque[Future[Output]] = collections.deque()
    with Pool(len(devices)) as pool:
        for device, first in zip(itertools.cycle(devices), range(start, stop, size)):
            pending.append(pool.submit(run, device, first))
            if len(pending) > 2 * len(devices):
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())


def _on_cpu() -> bool:
    return backend.current().is_cpu


def _on_tpu() -> bool:
    return backend.current().is_tpu
