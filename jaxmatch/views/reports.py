"""Tables for the terminal and the notebook. Every cell stays text."""

import abc
import html
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rich.cells import cell_len


class Report(NamedTuple):
    """A titled table with notes under it. Columns align right, except those in `left`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    left: Collection[int] = (0,)

    def text(self) -> str:
        """The table as plain text. No cell is cut or wrapped, whatever the terminal's width."""
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["─" * width for width in widths])

        def padded(column: int, cell: str) -> str:
            gap = " " * (widths[column] - cell_len(cell))
            return cell + gap if column in self.left else gap + cell

        lines = ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows]
        parts = ([printable(self.title)], lines, [printable(note) for note in self.notes])
        return "\n\n".join("\n".join(part) for part in parts if any(part))

    def html(self) -> str:
        """The table as HTML, which a notebook's MathJax leaves alone."""

        def row(tag: str, cells: Sequence[str]) -> str:
            sides = ("left" if column in self.left else "right" for column in range(len(cells)))
            return "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self.title)}</p><table>'
            f"<thead><tr>{row('th', self.header)}</tr></thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )


class Reported(abc.ABC):
    """An object that shows itself as a `Report`."""

    @abc.abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that none can drive a terminal."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
