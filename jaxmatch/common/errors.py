"""The errors that jaxmatch raises on purpose."""

import difflib
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or refuse it under `name`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}; give a whole number from {least:,} to {most:,}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} is {value:,}; give a whole number from {least:,} to {most:,}.")
    return int(value)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, with the nearest one."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    remedy = f"Choose from: {', '.join(known)}." if known else "There are none; leave it out."
    return InputError(f"Unknown {kind} {name!r}.{hint} {remedy}")


def real_number(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float, or refuse it under `name`."""
    if isinstance(value, numbers.Real) and least <= value <= most:  # type: ignore[operator]
        return float(value)
    raise InputError(f"{name} is {value!r}; give a number from {least:g} to {most:g}.")
