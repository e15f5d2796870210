"""Tables for LaTeX, in the style of the booktabs package. Every cell stays text."""

import re
from collections.abc import Sequence

from jaxmatch.views.reports import Report, printable

_COMMANDS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # At the start of a row, these would be read as arguments of the line break before them.
    **{character: f"{{{character}}}" for character in "[*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    # LaTeX's default font encoding has other glyphs in the places of these five.
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "–": "--",
}
_LIGATURE = re.compile(r"([-',])(?=\1)")


def escaped(text: str) -> str:
    """`text` as LaTeX must get it to print it as it stands."""
    # The empty group keeps two hyphens from joining into a dash, and likewise for quotes.
    pieces = _LIGATURE.sub("\\1\n", printable(text)).split("\n")
    return "{}".join(piece.translate(str.maketrans(_COMMANDS)) for piece in pieces)


def tabular(report: Report) -> str:
    """`report` as a `tabular` environment. Its title and notes become comments, for a caption."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    sides = "".join("l" if column in report.left else "r" for column in range(len(report.header)))
    lines = [
        *(f"% {printable(remark)}" for remark in (report.title, *report.notes)),
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        row(report.header),
        r"\midrule",
        *map(row, report.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
