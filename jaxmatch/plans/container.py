"""How plans and states are stored: a zip archive of one JSON header and NumPy arrays.

The keys of `plan.json`:

- `kind`, `format`, `written_by`: `"jaxmatch plan"`; 3 with bands of value, durations, shifts,
  chances or the tables of `mean-field`, and else 2; and the version that wrote it.
- `name`, `rule`: the policy's name, and the built-in policy whose step it runs, or `null`.
- `horizon`, `type_labels`, `bin_labels`: as in the instance; `null` labels count from 0.
- `graph`: the arrays of CSR offsets, bins, rates and capacities.
- `weights`, `budgets`, `schedule`: an array over the edges, one over the bins, and CSR offsets,
  types and rates; each may be `null`.
- `disposal`: `true` or `false`.
- `whole_labels`, `bands`: with bands of value: the types before they were split; the arrays of
  their offsets, of each band's least and mean value, and of each edge's weight for a value of 1.
- `models`: by model: `durations`, `exponential`, `span` and `shifts`, or `chances`.
- `tables`: the outline of the policy's tables, in which a number N stands for `N.npy`.

The outline gives each of jaxmatch's named tuples a fixed name, such as `jaxmatch:alias-table`.
Format 1 named them by module path.

The keys of `state.json`:

- `kind`, `format`, `written_by`: `"jaxmatch state"`; 2 after a value or a change of plan, and else
  1; and the version that wrote it.
- `plan`: SHA-256 of the plan's name, instance and tables; saving and loading the plan keeps it.
- `seed`, `arrivals`, `matched`: as in the allocator.
- `unit`: the value of one unit, as a fraction.
- `taken`, `earned`: for each bin, the arrivals that it was given and the units that they earned.
- `spent`, `held`: the arrays of the sums spent before the start, and of the units held under
  disposal.
- `values`, `earlier`: in format 2: whether it counts in the finer unit of values; by label, each
  bin's arrivals, earnings, spending and held weights at the last change of plan.
- `offers`: under chances, each open offer's type, bin and count.
- `policy`: each array of the policy's state by its path: `dtype`, JAX's `weak` typing and `values`.

A process that is killed while saving may leave a hidden `.partial` file beside it, which can be
deleted.
"""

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
