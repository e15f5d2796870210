"""The one value that says what the work runs on, and how much memory it may take there."""

import contextlib
import contextvars
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

UNREPORTED_MEMORY = 2**32


class Backend(NamedTuple):
    """Batches, groups, threads and compiler options all follow from this. No result does.

    Attributes:
        is_cpu: Otherwise it is a GPU or a TPU, whose settings also run on a CPU.
        memory: The bytes that one job may use: of each accelerator, or of the host. None is a
            host without a limit.
    """

    is_cpu: bool
    memory: int | None = None


_chosen: contextvars.ContextVar[Backend] = contextvars.ContextVar("backend")


def current() -> Backend:
    """The backend of the innermost `using`, or else that of JAX's default device."""
    return _chosen.get(None) or _detected()


@contextlib.contextmanager
def using(backend: Backend) -> Iterator[None]:
    """Take the settings of `backend` in this thread, and in the batches that it starts."""
    token = _chosen.set(backend)
    try:
        yield
    finally:
        _chosen.reset(token)


def host() -> Backend:
    """The backend for work that runs on the host's CPU, whatever the current one is."""
    return current() if current().is_cpu else Backend(True)


def host_device() -> Any:
    """The host's first CPU device, or None if JAX was told to use none."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def name_of(device: Any) -> str:
    """Such as "cpu", or "gpu (NVIDIA H100)"."""
    kind = device.device_kind
    return device.platform if kind == device.platform else f"{device.platform} ({kind})"


@functools.cache
def _detected() -> Backend:
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return Backend(True)
    return Backend(False, (device.memory_stats() or {}).get("bytes_limit", UNREPORTED_MEMORY))
