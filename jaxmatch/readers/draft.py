"""How a reader was told to read, and how it asks for more."""

import dataclasses
import shlex
from collections.abc import Sequence
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.readers.numbers import MARKS

Column = str | int | None
LAYOUTS = ("edges", "matrix", "lists")
_SPELT_OUT = {"tab": "\t", "\\t": "\t", "\\n": "\n", "space": " "}


@dataclasses.dataclass(frozen=True)
class Options:
    """The reading options of `read_instance`."""

    type_column: Column = None
    bin_column: Column = None
    rate_column: Column = None
    capacity_column: Column = None
    header: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    eligible_column: Column = None
    layout: str | None = None
    separator: str | None = None
    split_types: str | None = None
    split_bins: str | None = None
    skip_blanks: bool = False
    sides: str | None = None
    types: Sequence[Any] | None = None
    weights: bool = False
    weight_column: Column = None
    budget_column: Column = None

    def __post_init__(self) -> None:
        if not isinstance(self.weights, bool):
            raise InputError(
                "weights says whether to read the source's own; give True or False. Name a column "
                "with weight_column, or give other weights to instance.with_weights."
            )
        if self.decimal is not None and self.decimal not in MARKS:
            raise InputError(f"The decimal mark is {self.decimal!r}; give '.' or ','.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {self.encoding!r}; name one like cp1252.") from None
        if self.layout is not None and self.layout not in LAYOUTS:
            raise unknown_name("layout", self.layout, LAYOUTS)
        for name in ("separator", "split_types", "split_bins"):
            if (text := getattr(self, name)) is not None:
                if not isinstance(text, str) or not text or set(text) & set('"\r\0'):
                    raise InputError(f"{option_name(name)} is {text!r}; give one like ';' or tab.")
                object.__setattr__(self, name, _SPELT_OUT.get(text, text))
        if "\n" in (self.separator or ""):
            raise InputError("--separator holds a line break, which parts rows; give another.")

    @property
    def own_weights(self) -> bool:
        """Whether the source's own weights were asked for."""
        return self.weights or self.weight_column is not None

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Refuse any of the options `names` that was given, since nothing would use it."""
        for name in names:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"{reason}; leave out {option_name(name)}.")


class Ambiguous(InputError):
    """A refusal that options may settle. Each of `readings` holds options that are worth a try."""

    def __init__(self, cause: str, remedy: str = "", readings: Sequence[dict[str, Any]] = ()):
        super().__init__(f"{cause} {remedy}".strip())
        self.readings = readings


def option_name(name: str) -> str:
    """An option as the command line spells it."""
    return "`types`" if name == "types" else "--" + name.replace("_", "-")


def spelt(options: dict[str, Any]) -> str:
    """Options with their values, as they are typed in a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(option_name(name if value else f"no_{name}"))
        else:
            text = str(value).replace("\t", "\\t").replace("\n", "\\n")
            words += [option_name(name), "','" if text == "," else shlex.quote(text)]
    return " ".join(words)
