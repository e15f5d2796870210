"""A private folder of compiled programs, which processes can share without a lock."""

import contextlib
import hashlib
import os
from pathlib import Path

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import atomic_write

FORMAT = b"jaxmatch program 1\n"
MAX_BYTES = 2**28


class ProgramStore:
    """One file for each program, written whole. Whatever goes wrong counts as a miss.

    The stores of other machines lie beside this one, and `MAX_BYTES` bounds them all together.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = self._path = folder  # JAX reads `_path`.

    def get(self, key: str) -> bytes | None:
        """The program saved under `key`, unless it is missing, damaged or someone else's."""
        path = self._file(key)
        try:
            with path.open("rb") as file:
                if not _is_ours(os.fstat(file.fileno())):
                    return None
                header, value = file.read(len(self._header(key, b""))), file.read()
        except OSError:
            return None
        if header != self._header(key, value):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return value

    def put(self, key: str, value: bytes) -> None:
        """Save a program, and drop the least recently used ones that no longer fit."""
        entry = self._header(key, value) + value
        if len(entry) > MAX_BYTES:
            return
        with contextlib.suppress(OSError, InputError):
            with atomic_write(self._file(key)) as file:
                file.write(entry)
            self._trim()

    def _file(self, key: str) -> Path:
        # A key starts with a function's name, which may be too long for a file's.
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"

    def _header(self, key: str, value: bytes) -> bytes:
        """It covers the folder's name, so a program copied from another machine's is a miss."""
        return FORMAT + hashlib.sha256(f"{self.folder.name}/{key}\n".encode() + value).digest()

    def _trim(self) -> None:
        files = []
        # A process that was killed while writing leaves a partial file.
        for pattern in ("jax-*/*.program", "jax-*/.*.partial"):
            for path in self.folder.parent.glob(pattern):
                with contextlib.suppress(OSError):
                    status = path.stat()
                    files.append((status.st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            total += size
            if total > MAX_BYTES:
                with contextlib.suppress(OSError):
                    path.unlink()


def private_folder(folder: Path) -> Path:
    """Make `folder` for this user alone. If it exists, refuse it unless only they can write."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if not _is_ours(status) or (os.name == "posix" and status.st_mode & 0o022):
        raise InputError(
            f"Others own or can write to {folder}, and what a cache holds is run as code. "
            "Give a folder of your own, or close this one with chmod 700."
        )
    return folder


def _is_ours(status: os.stat_result) -> bool:
    return os.name != "posix" or status.st_uid == os.geteuid()
