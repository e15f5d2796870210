"""The `name:key=value,...` notation that names families and policies."""

from jaxmatch.common.errors import InputError

Value = int | float | str


def parse_spec(spec: str) -> tuple[str, dict[str, Value]]:
    """Split `spec` into its name and settings. Values become numbers where they can."""
    name, _, rest = spec.partition(":")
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
