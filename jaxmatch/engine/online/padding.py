"""Padding a policy's tables to a size class, so that all graphs of the class share one program."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.engine.sizes import SizeClass, entries, padded, padded_lookups

AXES = ("bins", "types", "edges", "any", "_")
Pad = Callable[[Any, SizeClass], Any]


def no_state(tables: Any, key: Array) -> None:
    """The default `start` of a policy."""


@dataclasses.dataclass(frozen=True)
class PaddedStep:
    """A step that is known to decide alike on a padded graph. `Policy(axes=...)` makes one.

    The declaration travels with the step and not with its policy. So a variant that replaces the
    step, or the start, sees the instance's exact sizes again.

    Attributes:
        step: The function itself.
        pad: Extends the tables to a size class.
        start: The start that the step was declared with.
        serial, reads_rows: See `in_single_loop`.
    """

    step: Callable[[Any, Any, Any], tuple[Any, Array]]
    pad: Pad = padded_lookups
    start: Callable[[Any, Array], Any] = no_state
    serial: bool = False
    reads_rows: bool = False

    def __call__(self, tables: Any, state: Any, arrival: Any) -> tuple[Any, Array]:
        return self.step(tables, state, arrival)


def with_axes(step: Any, start: Any, axes: Any) -> PaddedStep:
    """`step`, declared to run after `start` on tables that are padded along `axes`."""
    if not isinstance(step, PaddedStep):
        step = PaddedStep(step)
    return dataclasses.replace(step, pad=axes if callable(axes) else Axes(axes), start=start)


def in_single_loop(step: Any, reads_rows: bool = False) -> PaddedStep:
    """A hint for speed, which changes no decision. A copy of a built-in policy can leave it out.

    It promises that `step` picks a free neighbour or none, and that without weights it keeps to
    the limits that `engine/cpu/kernel.py` lists. A CPU then plays one sequence at a time, in one
    compiled loop. A step that `reads_rows` of bits is faster in a batch if the graph is dense.
    """
    return PaddedStep(step, serial=True, reads_rows=reads_rows)


@dataclasses.dataclass(frozen=True)
class Axes:
    """Pads tables with zeros, along the axes that `names` gives. `Policy` describes those."""

    names: Any = dataclasses.field(hash=False)  # It may hold a dict.

    def __post_init__(self) -> None:
        for leaf in jax.tree.leaves(self.names):
            if not isinstance(leaf, str):
                raise InputError(
                    f'Its axes hold {leaf!r}; give names such as "bins" or "types bins", or a '
                    "tuple or dict of them that follows the tables."
                )
            for name in leaf.split():
                if name not in AXES:
                    raise unknown_name("axis", name, AXES)

    def __call__(self, tables: Any, sizes: SizeClass) -> Any:
        return _padded_tree(tables, self.names, sizes, "tables")


def _padded_tree(tables: Any, names: Any, sizes: SizeClass, path: str) -> Any:
    if tables is None or names is None:
        return tables
    if isinstance(names, str):
        return jax.tree.map(lambda table: _padded_array(table, names, sizes, path), tables)
    # Parts are matched by key or position and not by class, which a stored plan does not keep.
    if isinstance(tables, Mapping):
        parts = dict(tables)
    elif isinstance(tables, tuple | list):
        parts = dict(zip(getattr(tables, "_fields", range(len(tables))), tables, strict=True))
    else:
        raise InputError(
            f"The policy's axes give {names!r} for {path}, which is no tuple or dict. "
            'Give one string for it, such as "types bins".'
        )
    if not isinstance(names, Mapping):
        if isinstance(tables, Mapping) or len(names) != len(parts):
            raise InputError(
                f"The policy's axes give {names!r} for {path}, which has the parts {list(parts)}. "
                "Give an entry for each part of a tuple, and a dict for a dict."
            )
        names = dict(zip(parts, names, strict=True))
    for key, inner in names.items():
        if key not in parts:
            raise unknown_name(f"part of the policy's {path}", key, map(str, parts))
        parts[key] = _padded_tree(parts[key], inner, sizes, f"{path}[{key!r}]")
    if isinstance(tables, Mapping):
        return parts
    return getattr(type(tables), "_make", type(tables))(parts.values())


def _padded_array(table: Any, names: str, sizes: SizeClass, path: str) -> np.ndarray:
    table, axes = np.asarray(table), names.split()
    if table.ndim == 0:
        return table
    shape = [_length(*pair, sizes) for pair in zip(axes, table.shape, strict=False)]
    if len(axes) > table.ndim or np.less(shape, table.shape[: len(shape)]).any():
        raise InputError(
            f"The policy's axes give {names!r} for {path}, and an array there has the shape "
            f"{table.shape}, which does not fit. Name its first axes in their order, with "
            '"any" for a length that is not that of the bins, types or edges.'
        )
    return padded(table, *shape)


def _length(axis: str, length: int, sizes: SizeClass) -> int:
    if axis == "_":
        return length
    return entries(length) if axis == "any" else getattr(sizes, axis)
