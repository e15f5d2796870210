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


def ascii_grid(text: str, notes: list[str]) -> Grid | None:
    """The cells of such a table, or None if `text` does not start with one."""
    top = [line.strip() for line in text[: 2**16].translate(_BOXES).split("\n")[:HEADER_SEARCH]]
    pairs = itertools.pairwise(top)
    has_rule = any("|" in line and _RULE.fullmatch(below) for line, below in pairs)
    whole_lines = top[:-1] if len(top) > 1 else top  # The last one may have been cut off.
    has_frame = "|" in top[0] and all(_is_framed(line) for line in whole_lines if line)
    if not (has_rule or has_frame):
        return None
    rows: list[tuple[int, list[str]]] = []
    skipped, has_ended, is_framed = 0, False, False
    for number, line in enumerate(map(str.strip, text.translate(_BOXES).split("\n")), 1):
        if _RULE.fullmatch(line):
            if has_ended:
                raise InputError(f"A second table starts near line {number}; keep only one.")
        elif "|" in line:
            if not rows:
                is_framed = _is_framed(line)
            cells = _BAR.split(line.removeprefix("|").removesuffix("|") if is_framed else line)
            rows.append((number, list(map(_plain, cells))))
        else:
            skipped += line != ""
            has_ended = len(rows) > 0
    if skipped:
        notes.append(f"Skipped {counted(skipped, 'line')} around the table.")
    return Grid.of(rows, "|", notes, headed=has_rule)


def _is_framed(line: str) -> bool:
    return line.startswith("|") and line.endswith("|")


def _plain(cell: str) -> str:
    cell = cell.strip().replace("\\|", "|")
    return emphasis[2] if (emphasis := _EMPHASIS.fullmatch(cell)) else cell
