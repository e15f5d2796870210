"""The one value that says what the work runs on, and how much memory it may take there."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from jaxmatch.common.errors import InputError

SWITCH = "JAXMATCH_SETTINGS"
UNREPORTED_MEMORY = 2**32


class Backend(NamedTuple):
    """The kind of device. It decides batch sizes, threads and compiler options, but no result.

    Attributes:
        is_cpu: If false, the settings are those for a GPU or a TPU. They can also run on a CPU.
        memory: The bytes that one job may use, on each accelerator or on the host. None means a
            host without a limit.
        is_tpu: Whether an accelerator is a TPU.
    """

    is_cpu: bool
    memory: int | None = None
    is_tpu: bool = False

    @property
    def platform(self) -> str:
        """One of "cpu", "gpu" and "tpu"."""
        return "cpu" if self.is_cpu else "tpu" if self.is_tpu else "gpu"


_chosen: contextvars.ContextVar[Backend] = contextvars.ContextVar("backend")


def current() -> Backend:
    """The backend of the innermost `using`, or else of `JAXMATCH_SETTINGS`, or else of JAX."""
    chosen = _chosen.get(None)
    return _named(os.environ.get(SWITCH, "")) if chosen is None else chosen


@contextlib.contextmanager
def using(backend: Backend) -> Iterator[None]:
    """Take the settings of `backend` in this thread, and in the batches that it starts."""
    token = _chosen.set(backend)
    try:
        yield
    finally:
        _chosen.reset(token)


def per_platform(build: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
    """A function that calls the result of `build()`, which is built once for each platform.

    JAX keeps a function's traces whatever our settings were, so each platform needs its own copy.
    """
    built = functools.cache(lambda platform: build())
    return lambda *arguments: built(current().platform)(*arguments)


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
def _named(platform: str) -> Backend:
    """The settings of `platform`, or if that is empty of JAX's default device, on that device."""
    if platform not in ("", "cpu", "gpu", "tpu"):
        raise InputError(f"{SWITCH} is {platform!r}; set it to cpu, gpu or tpu, or leave it unset.")
    device = jax.local_devices()[0]
    platform = platform or device.platform
    if platform == "cpu":
        return Backend(True)
    memory = (device.memory_stats() or {}).get("bytes_limit", UNREPORTED_MEMORY)
    return Backend(False, memory, platform == "tpu")
