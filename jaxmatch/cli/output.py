"""Standard output, with a plain message for when it cannot be written."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from jaxmatch.common.errors import InputError


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    """Inside the block, a failed write to standard output raises `InputError`."""
    if sys.stdout is None:
        raise InputError("Standard output is closed. Send it to a file or a terminal.")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page must not cost the result.
    checked: Any = _Checked(sys.stdout)
    with contextlib.redirect_stdout(checked):
        yield


class _Checked:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write at once, so that the text is out before any later work fails."""
        try:
            written = self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self._discard_the_rest()
            if error.errno == errno.EPIPE:
                cause = "the program that reads it has ended. Let it read to the end, or use a file"
            else:
                cause = f"{error.strerror or error}. Free some space, or send it elsewhere"
            raise InputError(f"Cannot write to standard output: {cause}.") from error
        return written

    def _discard_the_rest(self) -> None:
        """Python would try the buffer again at exit, and print that error too."""
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())
