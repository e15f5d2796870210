"""The usual mistakes in a policy's functions, each with its remedy."""

import contextlib
import functools
import inspect
import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax

from jaxmatch.common.errors import InputError

ARGUMENTS = {
    "step": ("tables", "state", "arrival"),
    "start": ("tables", "key"),
    "prepare": ("briefing",),
}
LIBRARIES = ("jax", "jaxlib", "jaxmatch", "numpy", "contextlib")


def check_arguments(part: str, function: Callable[..., Any], options: Iterable[str] = ()) -> None:
    """Refuse a function that cannot be called as the `part` of a policy."""
    try:
        # A decorator may change the arguments, but `jax.jit` does not.
        found = inspect.signature(function, follow_wrapped=isinstance(function, jax.stages.Wrapped))
    except (TypeError, ValueError):  # Some functions that are written in C have no signature.
        return
    try:
        found.bind(*ARGUMENTS[part], **dict.fromkeys(options))
    except TypeError:
        raise InputError(
            f"Its {part} takes ({', '.join(found.parameters)}), and is called with "
            f"({', '.join([*ARGUMENTS[part], *options])}). The order is Policy(name, step, start, "
            "prepare); to be safe, write step=..., start=... and prepare=.... "
            "The further arguments of prepare are the keys of options={...}."
        ) from None


def refuse_closure(method: str, function: Any, arrival_class: type) -> None:
    """Refuse a `function` that holds one sequence's values, since it is run on a whole batch."""
    pending, seen = [function], set()
    while pending:
        value = pending.pop()
        if isinstance(value, jax.core.Tracer | arrival_class):
            raise InputError(
                f"The function given to arrival.{method} uses the tables, the state or the arrival "
                f"of the step around it. Pass what it needs as further arguments of {method}, as "
                "in arrival.best(score, prices, arrival.time)."
            )
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, functools.partial):
            pending += jax.tree.leaves((value.func, value.args, value.keywords))
        elif inspect.isfunction(value):
            for cell in value.__closure__ or ():
                with contextlib.suppress(ValueError):  # The variable is not yet assigned.
                    pending += jax.tree.leaves(cell.cell_contents)
            pending += jax.tree.leaves(value.__defaults__)


@contextlib.contextmanager
def tracing(part: str) -> Iterator[None]:
    """Explain JAX's complaint if the `part` of a policy takes a traced value for a Python one."""
    try:
        yield
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            f"The {part} uses a traced value in a Python if, while, and, or, not, min or max"
            f"{_place(error)}. Choose with jnp.where(condition, a, b), and join conditions with "
            "&, | and ~."
        ) from error
    except (
        jax.errors.ConcretizationTypeError,
        jax.errors.TracerArrayConversionError,
        jax.errors.TracerIntegerConversionError,
    ) as error:
        raise InputError(
            f"The {part} uses a traced value as a Python number or a NumPy array{_place(error)}. "
            "Compute with jax.numpy, choose with jnp.where, and index only arrays that prepare "
            "returned or that jnp.asarray made."
        ) from error


def _place(error: Exception) -> str:
    """The innermost line of the user's own code."""
    places = [
        f", at line {line} of {os.path.basename(frame.f_code.co_filename)}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in LIBRARIES
    ]
    return places[-1] if places else ""
