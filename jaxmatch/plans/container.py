"""How plans and states are stored: a zip archive of one JSON header and NumPy arrays."""

import contextlib
import dataclasses
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jaxmatch
from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, atomic_write

MAX_BYTES = 2**32
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
Header = dict[str, Any]
ReadArray = Callable[[int], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Container:
    """One kind of file.

    Attributes:
        noun: Its name in messages, and that of its header.
        format: The latest version that is read.
        remedy: What to do about a damaged one.
    """

    noun: str
    format: int
    remedy: str

    def write(self, path: PathLike, header: Header, arrays: list[np.ndarray], format: int) -> None:
        """Write a file, whole or not at all.

        Give the oldest `format` that holds its content, so that older releases can still read it.
        """
        stamp = {"kind": self._kind, "format": format, "written_by": jaxmatch.__version__}
        text = json.dumps(stamp | header)
        self._check_size(path, len(text) + sum(array.nbytes + 4096 for array in arrays))
        with (
            atomic_write(path) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            archive.writestr(f"{self.noun}.json", text)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    @contextlib.contextmanager
    def opened(self, path: PathLike) -> Iterator[tuple[Header, ReadArray]]:
        """Yield the header and a reader of arrays. What goes wrong inside counts as damage."""
        try:
            file = open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
        try:
            with file, zipfile.ZipFile(file) as archive:
                yield self._header(path, archive), lambda number: _array(archive, number)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(
                f"{path} is cut short, damaged or not a {self.noun} ({error}). {self.remedy}"
            ) from error

    @property
    def _kind(self) -> str:
        return f"jaxmatch {self.noun}"

    def _header(self, path: PathLike, archive: zipfile.ZipFile) -> Header:
        self._check_size(path, sum(member.file_size for member in archive.infolist()))
        header: Header = json.loads(archive.read(f"{self.noun}.json"))
        if header["kind"] != self._kind or header["format"] < 1:
            raise ValueError("its header is of another kind")
        if header["format"] > self.format:
            raise InputError(
                f"{path} has {self.noun} format {header['format']}, and this jaxmatch reads up to "
                f"{self.format}. Upgrade jaxmatch."
            )
        return header

    def _check_size(self, path: PathLike, size: int) -> None:
        if size > MAX_BYTES:
            raise InputError(
                f"The {self.noun} {path} takes {size:,} bytes, and the limit is {MAX_BYTES:,}. "
                "Use a policy with smaller tables."
            )


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    with archive.open(f"{number}.npy") as member:
        values = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is tested at the end.
    return values
