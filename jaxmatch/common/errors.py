"""The errors that jaxmatch raises on purpose."""

import difflib
import numbers
import sys
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


def is_traced(value: object) -> bool:
    """Whether `value` is or holds a JAX tracer. It does not import JAX."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(value))


def refuse_traced(name: str, value: object, remedy: str = "") -> None:
    """Refuse a value that `jit`, `vmap` or `grad` is tracing, in a function of the host."""
    if is_traced(value):
        remedy = remedy or (
            "Pass a plain value, or use pure.with_rates, pure.statistics, pure.guided and "
            "pure.rollout, which take traced rates and keys."
        )
        raise InputError(
            f"Got a traced value for {name}, but this function runs on the host, outside jit and "
            f"vmap. {remedy}"
        ) from None


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or refuse it under `name`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        refuse_traced(name, value)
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
    refuse_traced(name, value)
    raise InputError(f"{name} is {value!r}; give a number from {least:g} to {most:g}.")
