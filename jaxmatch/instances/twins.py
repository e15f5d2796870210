"""Near twins: labels that differ only in case, width or a trailing ".0". They stay distinct."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from jaxmatch.common.wording import counted, quoted

_END = "\0"
_WIDE_OR_NARROW = re.compile("[\u3000\uff00-\uffef]+")
_POINT_ZERO = re.compile(rf"\.0+(?={_END})")


def twin_notes(labels: Collection[str], side: str) -> list[str]:
    """A note on the near twins among the labels of one `side`, "type" or "bin", if it has any."""
    keys = folded(labels)
    if len(set(keys)) == len(keys):
        return []
    firsts: dict[str, str] = {}
    pairs = [(firsts.setdefault(k, label), label) for k, label in zip(keys, labels, strict=True)]
    if not (twins := [pair for pair in dict.fromkeys(pairs) if pair[0] != pair[1]]):
        return []
    one, other = (quoted([label]) for label in twins[0])
    return [
        f"The {side}s {one} and {other} differ only in {_difference(*twins[0])}{_more(twins)}. "
        "They stay distinct; to merge them, spell them alike."
    ]


def twins_between(labels: Iterable[str], known: Collection[str], side: str) -> list[str]:
    """A note on those `labels` that are not among the graph's `known` ones, but nearly so."""
    exact = set(known)
    if not (unknown := [label for label in dict.fromkeys(labels) if label not in exact]):
        return []
    spellings = dict(zip(folded(known), known, strict=True))
    pairs = zip(unknown, folded(unknown), strict=True)
    if not (twins := [(label, spellings[key]) for label, key in pairs if key in spellings]):
        return []
    given, own = (quoted([label]) for label in twins[0])
    return [
        f"{given} and the graph's {side} {own} differ only in {_difference(*twins[0])}"
        f"{_more(twins)}. They stay distinct; to match them, spell them alike."
    ]


def folded(labels: Collection[str]) -> list[str]:
    """For each label, a text that it shares with its near twins."""
    # One long text is folded several times faster than a million short ones.
    text = _END.join([*labels, ""])
    if text.count(_END) != len(labels):
        return folded([label.replace(_END, "␀") for label in labels])
    return _POINT_ZERO.sub("", _usual_width(text).casefold()).split(_END)[:-1]


def _usual_width(text: str) -> str:
    if text.isascii():
        return text
    return _WIDE_OR_NARROW.sub(lambda run: unicodedata.normalize("NFKC", run[0]), text)


def _difference(one: str, other: str) -> str:
    """The ways in which two near twins differ."""
    texts = [one, other]
    usual = [_usual_width(text) for text in texts]
    bare = [_POINT_ZERO.sub("", text + _END) for text in usual]
    wide = [set(_WIDE_OR_NARROW.findall(text.casefold())) for text in texts]
    ways = {
        "case": bare[0] != bare[1],
        "width": wide[0] != wide[1],
        "a trailing .0": usual[0].casefold() != usual[1].casefold(),
    }
    return " and ".join(way for way, differs in ways.items() if differs)


def _more(twins: Collection[tuple[str, str]]) -> str:
    return f" ({counted(len(twins) - 1, 'more pair')} of near twins)" if len(twins) > 1 else ""
