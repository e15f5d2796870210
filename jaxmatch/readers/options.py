"""The reading options, and the error that suggests options for an ambiguous file."""

import dataclasses
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.numbers import DECIMAL_MARKS

Column = str | int | None
NO_COLUMN = "none"
LAYOUTS = ("edges", "matrix", "lists")
MAX_TRIALS = 12
MAX_SHOWN = 6
_START = 2**20  # Characters of a long text on which the readings are tried.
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
    ranks: bool = False
    mean_weights: bool = False
    duration_column: Column = None
    chance_column: Column = None

    def __post_init__(self) -> None:
        if not isinstance(self.weights, bool):
            raise InputError(
                "weights says whether to read the source's own; give True or False. Name a column "
                "with weight_column, or give other weights to instance.with_weights."
            )
        if (self.ranks or self.mean_weights) and self.weight_column is None:
            object.__setattr__(self, "weights", True)
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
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
    """The input can be read in several ways, and an option would say which is meant.

    Each of `readings` is a set of options, such as {"layout": "matrix"}. `with_readings` tries
    them, and tells the user what each gives.
    """

    def __init__(self, cause: str, remedy: str = "", readings: Sequence[dict[str, Any]] = ()):
        super().__init__(f"{cause} {remedy}".strip())
        self.readings = readings


def option_name(name: str) -> str:
    """An option as the command line spells it."""
    return "`types`" if name == "types" else "--" + name.replace("_", "-")


def as_flags(options: dict[str, Any]) -> str:
    """Options with their values, as they are typed in a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(option_name(name if value else f"no_{name}"))
        else:
            text = str(value).replace("\t", "\\t").replace("\n", "\\n")
            words += [option_name(name), "','" if text == "," else shlex.quote(text)]
    return " ".join(words)


Read = Callable[[Any, Options], Instance]


def with_readings(error: Ambiguous, options: Options, content: Any, read: Read) -> InputError:
    """`error`, with what each of its readings gives. One that would be refused is not offered."""
    words = "Its readings"
    if isinstance(content, str) and len(content) > _START:
        words, content = "The readings of its start", content[: content.rfind("\n", 0, _START)]
    ways: dict[str, str] = {}
    for more, instance in _working(error, options, content, read):
        ways.setdefault(_outcome(instance), as_flags(more))
    offers = "; ".join([f"`{option}` gives {found}" for found, option in ways.items()][:MAX_SHOWN])
    return InputError(f"{error} {words}: {offers}." if offers else str(error))


def _working(
    error: Ambiguous, options: Options, content: Any, read: Read
) -> Iterator[tuple[dict[str, Any], Instance]]:
    """The readings that give an instance. One that is ambiguous again is tried in each way."""
    waiting = list(error.readings)
    for _ in range(MAX_TRIALS):
        if not waiting:
            return
        more = waiting.pop(0)
        try:
            yield more, read(content, dataclasses.replace(options, **more))
        except Ambiguous as further:
            waiting[:0] = [more | new for new in further.readings if new.keys().isdisjoint(more)]
        except InputError:
            continue


def _outcome(instance: Instance) -> str:
    sizes = (
        f"{counted(instance.types, 'type')}, {counted(instance.bins, 'bin')} and "
        f"{counted(instance.edges, 'edge')}"
    )
    if not instance.edges:
        return sizes
    ends = instance.type_labels[instance.edge_types[0]], instance.bin_labels[instance.edge_bins[0]]
    return f"{sizes}, such as {quoted(ends[:1])} – {quoted(ends[1:])}"
