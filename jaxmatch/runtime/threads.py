"""Worker threads that Ctrl-C can leave behind.

Python raises `KeyboardInterrupt` only between the main thread's own instructions, and neither XLA
nor HiGHS can be stopped in mid-call. So their calls run in other threads while the main one waits.
After an interrupt such a call ends in the background, and its result is dropped.
"""

import atexit
import contextvars
import functools
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any, Self, TypeVar

import jax

Value = TypeVar("Value")

# A signal does not end a wait on Windows, or if the system hands it to another thread.
POLL_SECONDS = 0.2

_running: dict[threading.Thread, "Pool"] = {}
_abandoned: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("abandoned")


class Pool:
    """Threads that work with the caller's backend, JAX device and JAX precision.

    Leaving the block drops the work that has not begun. It waits for the rest, unless it is left
    by an interrupt. `ThreadPoolExecutor` would do, but for its wait at exit, which cannot be cut
    short without aborting the process.
    """

    def __init__(self, threads: int) -> None:
        self._most = threads
        self._threads: list[threading.Thread] = []
        self._tasks: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._tasks = queue.SimpleQueue()
        self._closed, self._abandoned = threading.Event(), threading.Event()
        self._settings = [jax.config.values[n] for n in ("jax_enable_x64", "jax_default_device")]

    def submit(self, work: Callable[..., Value], *arguments: Any) -> Future[Value]:
        """Queue `work(*arguments)`."""
        future: Future[Value] = Future()
        context = contextvars.copy_context()
        self._tasks.put((future, functools.partial(context.run, self._call, work, arguments)))
        if len(self._threads) < self._most:
            _wait_at_exit()
            thread = threading.Thread(target=self._serve, name="jaxmatch", daemon=True)
            self._threads.append(thread)
            thread.start()
        return future

    def close(self, abandon: bool = False) -> None:
        """Drop the work that has not begun. If asked, the rest stops before its next program."""
        if abandon:
            self._abandoned.set()
        self._closed.set()
        for _ in range(self._most):
            self._tasks.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        interrupted = kind is not None and not issubclass(kind, Exception)
        self.close(interrupted)
        for thread in self._threads:
            while not interrupted and thread.is_alive():
                thread.join(POLL_SECONDS)

    def _serve(self) -> None:
        _running[threading.current_thread()] = self
        try:
            for future, call in iter(self._tasks.get, None):
                if self._closed.is_set():
                    future.cancel()
                    continue
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)
                del future, call  # An idle thread would keep a batch's arrays.
        finally:
            del _running[threading.current_thread()]

    def _call(self, work: Callable[..., Value], arguments: tuple[Any, ...]) -> Value:
        _abandoned.set(self._abandoned)
        wide, device = self._settings
        with jax.enable_x64(wide), jax.default_device(device):
            return work(*arguments)


def result_of(future: Future[Value]) -> Value:
    """Wait for `future`, in a way that Ctrl-C ends."""
    ended = threading.Lock()  # An interrupt inside the future's own wait can leave it locked.
    ended.acquire()
    future.add_done_callback(lambda _: ended.release())
    while not ended.acquire(timeout=POLL_SECONDS):
        pass
    return future.result()


def interruptible(work: Callable[..., Value], *arguments: Any) -> Value:
    """`work(*arguments)`, for a long call into compiled code that would hold up Ctrl-C."""
    if not in_main_thread():
        abandoned = _abandoned.get(None)
        if abandoned is not None and abandoned.is_set():
            raise CancelledError
        return work(*arguments)
    with Pool(1) as pool:
        return result_of(pool.submit(work, *arguments))


def in_main_thread() -> bool:
    """Whether this is the thread that gets `KeyboardInterrupt`."""
    return threading.current_thread() is threading.main_thread()


@functools.cache
def _wait_at_exit() -> None:
    atexit.register(_join_all)


def _join_all() -> None:
    """XLA aborts the process if Python shuts down around a call."""
    running = dict(_running)
    for pool in running.values():
        pool.close(abandon=True)
    for thread in running:
        thread.join(POLL_SECONDS)
    if _running:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        sys.stdout.flush()
        print("Waiting for an interrupted call to end. Press Ctrl-C to quit.", file=sys.stderr)
    while _running:
        time.sleep(POLL_SECONDS)
