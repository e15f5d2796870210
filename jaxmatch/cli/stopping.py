"""Ending the process on Ctrl-C, whatever its threads are doing.

Every file is written whole or not at all, so the process may end at any moment. It does not wait
for Python's usual shutdown, since that would wait for XLA.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from traceback import walk_stack
from types import FrameType
from typing import NoReturn

INTERRUPTED = 130
GRACE_SECONDS = 0.75  # For the main thread to remove drafts and close connections.
SHOW_CURSOR = b"\x1b[?25h\n"


@contextlib.contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """End the process with status 130 if Ctrl-C comes inside the block."""
    asked = threading.Event()

    def interrupt(number: int, frame: FrameType | None) -> None:
        asked.set()
        # jaxlib aborts the process on an exception while it loads. The signal will come again.
        if not any("importlib._bootstrap" in f.f_code.co_filename for f, _ in walk_stack(frame)):
            # A second interrupt would break off the cleaning up after the first.
            signal.signal(signal.SIGINT, lambda *_: None)
            raise KeyboardInterrupt

    # A shell has a job in the background ignore the signal, and that must stay so.
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signals, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    threading.Thread(target=_exit_after_grace, args=(signals,), daemon=True).start()
    try:
        signal.signal(signal.SIGINT, interrupt)
        yield
    finally:
        # A library may turn the interrupt into another error, so the flag decides.
        if asked.is_set():
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            _exit(b"")


def _exit_after_grace(signals: socket.socket) -> None:
    """Repeat the signal, and end the process if the main thread is too deep in a call to do so."""
    while signals.recv(1) != bytes([signal.SIGINT]):
        pass
    deadline = time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(GRACE_SECONDS / 20)
        signal.raise_signal(signal.SIGINT)
    _exit(SHOW_CURSOR if os.isatty(2) else b"")  # A progress bar hides the cursor.


def _exit(prefix: bytes) -> NoReturn:
    with contextlib.suppress(OSError):
        os.write(2, prefix + b"Interrupted.\n")
    os._exit(INTERRUPTED)
