"""Lines of numbers that start with a row and a column, as several formats have them."""

import contextlib
import io
import itertools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import quoted
from jaxmatch.instances.limits import LIMITS, check_size
from jaxmatch.readers.delimited import numbered_lines
from jaxmatch.readers.fields import Field, Numbers

COMMENT = re.compile(r"[%#][^\n]*")
_SIZES = re.compile(r"[%#\s]*((?:[0-9]{1,30}\s+){1,2}[0-9]{1,30})\s*")


class Entries:
    """Lines of numbers. `text` has the file's line numbers, with blanks for everything else."""

    def __init__(self, text: str, columns: tuple[int, ...] | None = None) -> None:
        self.text = text
        self.values: Float[np.ndarray, "entries columns"] = np.zeros((0, 2))
        if text and not text.isspace():
            try:
                lines = io.BytesIO(text.encode("ascii"))
                self.values = np.loadtxt(lines, comments=None, usecols=columns, ndmin=2)
            except ValueError:
                raise self._fault(columns) from None

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Refuse the first entry that is marked in `bad`."""
        if bad.any():
            number, line = self._line(int(bad.argmax()))
            raise InputError(f"Line {number}, {quoted([line.strip()])}, {problem}.")

    def indices(self, shape: tuple[int, int] | None) -> tuple[np.ndarray, tuple[int, int]]:
        """Rows and columns from 0, and the shape, which defaults to the least that holds them."""
        self.refuse(np.array([self.values.shape[1] < 2]), "is not an edge; give a row and a column")
        pairs = self.values[:, :2]
        most = shape or (LIMITS["types"], LIMITS["bins"])
        self.refuse(
            ~((pairs >= 1) & (pairs <= most) & (pairs == np.floor(pairs))).all(axis=1),
            f"is not within {'the declared' if shape else 'the limit of'} {most[0]:,} × "
            f"{most[1]:,}; give whole numbers that count from 1",
        )
        if shape is None and not len(pairs):
            raise InputError("It has no size line and no entries; get the file again.")
        rows, columns = shape or pairs.max(axis=0)
        return pairs.astype(np.int32).T - 1, (int(rows), int(columns))

    def check_count(self, claimed: int, place: str, more: str = "") -> None:
        """Refuse another number of entries than `place` declares. `more` is a further fault."""
        check_size(place, edges=claimed)
        if claimed != (count := len(self.values)):
            cause = (
                "It may be cut short: get it again" if count < claimed else "Check the extra lines"
            )
            raise InputError(
                f"{place} declares {claimed:,} entries, and the file has {count:,}. "
                f"{more}{cause}, or correct the count."
            )

    def fields(
        self, headings: Sequence[str], unused_note: str | None = None, start: int = 2
    ) -> list[Field]:
        """Its columns from `start` on. Those past `headings` have none."""
        order = np.arange(len(self.values))
        names = itertools.chain(headings, itertools.repeat(""))
        return [
            Field(name, Numbers(self.values[:, column], order, self._place), column, unused_note)
            for column, name in zip(range(start, self.values.shape[1]), names, strict=False)
        ]

    def _line(self, entry: int) -> tuple[int, str]:
        return next(itertools.islice(numbered_lines(self.text), entry, None))

    def _place(self, entry: int) -> str:
        return f"line {self._line(entry)[0]}"

    def _fault(self, columns: tuple[int, ...] | None) -> InputError:
        """Read again from an iterator, which then shows where NumPy stopped."""
        lines = list(numbered_lines(self.text))
        unread = iter(lines)
        with contextlib.suppress(ValueError):
            np.loadtxt((line.encode("ascii") for _, line in unread), comments=None, usecols=columns)
        number, line = lines[-1 - len(list(unread))]
        return InputError(
            f"Line {number}, {quoted([line.strip()])}, is not a full entry of numbers; "
            "correct it, or get the file again."
        )


def sizes_in(line: str) -> list[int]:
    """The two or three whole numbers that make up a line or a comment, if they do."""
    match = _SIZES.fullmatch(line[:200])
    return [int(word) for word in match[1].split()] if match else []
