"""The `name:key=value,...` notation that names families and policies."""

import re

from jaxmatch.common.errors import InputError

Value = int | float | str
IN_FILE = re.compile(r"(.*?\.py(?::[^:,=]*|$))(?:[:,](.*))?")
"""`file.py:NAME` as a whole is a name, which settings may follow."""


def parse_spec(spec: str) -> tuple[str, dict[str, Value]]:
    """Split `spec` into its name and settings. Values become numbers where they can."""
    in_file = IN_FILE.fullmatch(spec)
    name, rest = in_file.groups("") if in_file else spec.partition(":")[::2]
    settings: dict[str, Value] = {}
    for item in filter(str.strip, rest.split(",")):
        key, _, text = (part.strip() for part in item.partition("="))
        if not key or not text:
            raise InputError(f"Cannot read {item!r} in {spec!r}; write it as key=value.")
        if key in settings:
            raise InputError(f"{spec!r} sets {key!r} twice; keep one.")
        settings[key] = _number_or_text(text)
    return name.strip(), settings


def _number_or_text(text: str) -> Value:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
