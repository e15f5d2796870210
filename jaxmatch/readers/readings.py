"""One message for a source that can be read in several ways, with each way tried first."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import counted, quoted
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.draft import Ambiguous, Options, spelt

MAX_TRIALS = 12
MAX_SHOWN = 6
_START = 2**20  # Characters of a long text on which the readings are tried.

Read = Callable[[Any, Options], Instance]


def with_readings(error: Ambiguous, options: Options, content: Any, read: Read) -> InputError:
    """`error`, with what each of its readings gives. One that would be refused is not offered."""
    parts = [("Its readings", content)]
    if isinstance(content, str) and len(content) > _START:
        parts.insert(0, ("The readings of its start", content[: content.rfind("\n", 0, _START)]))
    for words, part in parts:
        ways: dict[str, str] = {}
        for more, instance in _working(error, options, functools.partial(read, part)):
            ways.setdefault(_outcome(instance), spelt(more))
        if offers := [f"`{option}` gives {outcome}" for outcome, option in ways.items()]:
            return InputError(f"{error} {words}: {'; '.join(offers[:MAX_SHOWN])}.")
    return InputError(str(error))


def _working(
    error: Ambiguous, options: Options, read: Callable[[Options], Instance]
) -> Iterator[tuple[dict[str, Any], Instance]]:
    waiting = list(error.readings)
    for _ in range(MAX_TRIALS):
        if not waiting:
            return
        more = waiting.pop(0)
        try:
            yield more, read(dataclasses.replace(options, **more))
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
