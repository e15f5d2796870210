"""Tables that are drawn with bars and rules: Markdown, and what databases print."""

import itertools
import re

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted
from jaxmatch.readers.grid import HEADER_SEARCH, Grid

_RULE = re.compile(r"(?=.*[|+])(?=.*[-=])[ \t|+:=-]+")
_BAR = re.compile(r"(?<!\\)\|")
_BOXES = str.maketrans("│┃║─━═┌┬┐├┼┤└┴┘╭╮╰╯┏┳┓┡╇┩╞╪╡╒╤╕╘╧╛", "|||---" + "+" * 28)
_EMPHASIS = re.compile(r"(\*\*|`)(.+)\1")


def drawn_grid(text: str, notes: list[str]) -> Grid | None:
    """The cells of a drawn table, or None if `text` does not start with one."""
    top = [line.strip() for line in text[: 2**16].translate(_BOXES).split("\n")[:HEADER_SEARCH]]
    ruled = any("|" in one and _RULE.fullmatch(other) for one, other in itertools.pairwise(top))
    framed = any(top) and all(line[0] == "|" == line[-1] for line in top[:-1] or top if line)
    if not ruled and not (framed and "|" in top[0]):
        return None
    rows: list[tuple[int, list[str]]] = []
    around, is_past, is_framed = 0, False, False
    for number, line in enumerate(map(str.strip, text.translate(_BOXES).split("\n")), 1):
        if _RULE.fullmatch(line):
            if is_past:
                raise InputError(f"A second table starts near line {number}; keep only one.")
        elif "|" in line:
            is_framed = is_framed if rows else line[0] == "|" == line[-1]
            cells = _BAR.split(line.removeprefix("|").removesuffix("|") if is_framed else line)
            rows.append((number, list(map(_plain, cells))))
        else:
            around, is_past = around + bool(line), bool(rows)
    if around:
        notes.append(f"Skipped {counted(around, 'line')} around the table.")
    return Grid.of(rows, "|", notes, headed=ruled)


def _plain(cell: str) -> str:
    cell = cell.strip().replace("\\|", "|")
    return emphasis[2] if (emphasis := _EMPHASIS.fullmatch(cell)) else cell
