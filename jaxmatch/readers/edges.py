"""The table of edges that every format yields."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.instances.limits import check_size
from jaxmatch.readers.fields import Field
from jaxmatch.readers.options import Options

SIDES = {
    "rate": "type",
    "capacity": "bin",
    "budget": "bin",
    "type weight": "type",
    "bin weight": "bin",
    "duration": "type",
}
"""For each amount, whether it belongs to a type or to a bin."""
COLUMN_ROLES = ("rate", "capacity", "budget", "eligible", "duration", "chance")
"""What a column of an edge table may hold, besides its labels and weights."""
NEVER_GUESSED = ("duration", "chance")
"""Columns that change the model, and so are read only if the user names them."""
ONE_SET = "It has one set of nodes, so each is both a type and a bin."


class Request(NamedTuple):
    """What every format is handed.

    Attributes:
        options: How to read.
        overridden: The amounts, such as "rate", that were given separately, and need no column.
        notes: The guesses so far. Each step of the reading adds its own.
    """

    options: Options
    overridden: set[str]
    notes: list[str]

    @property
    def is_weighted(self) -> bool:
        """Whether any weights were asked for."""
        return self.options.own_weights or not self.overridden.isdisjoint(
            ["type weight", "bin weight"]
        )

    def with_options(self, **changes: Any) -> Request:
        """The same request, with some options changed."""
        return self._replace(options=dataclasses.replace(self.options, **changes))

    def refuse_columns(self, reason: str, used: Collection[str] = ()) -> None:
        """Refuse the options that pick a table's columns or a graph's sides, except `used`."""
        # A separate file of rates has a column of types, so --type-column may be meant for that.
        sides_in_use = {SIDES.get(role) for role in self.overridden}
        columns = [f"{side}_column" for side in ("type", "bin") if side not in sides_in_use]
        columns = [name for name in columns if name not in used]
        self.options.refuse(columns, f"{reason}, so it has no named columns")
        others = ("layout", "split_types", "split_bins", "sides", "types")
        self.options.refuse([name for name in others if name not in used], reason)


@dataclasses.dataclass(frozen=True)
class Edges:
    """The edges as the source lists them, with its other columns, which have no meaning yet.

    Attributes:
        types: The type of each entry. An entry is one listing of an edge, which may be repeated.
        bins: The bin of each entry.
        fields: The other columns, with a row for each entry.
        node_fields: The attributes of nodes, under "type" and "bin", with a row for each label.
        symmetric: Whether each entry stands for both directions. Both sides have the same labels.
        has_own_headings: Whether the table lacks the headings "type" and "bin". Only then are
            synonyms tried for its other columns.
    """

    types: Int[np.ndarray, " entries"]
    bins: Int[np.ndarray, " entries"]
    type_labels: Sequence[str]
    bin_labels: Sequence[str]
    fields: Sequence[Field] = ()
    node_fields: dict[str, list[Field]] | None = None
    symmetric: bool = False
    has_other_headings: bool = False

    @classmethod
    def numbered(
        cls,
        rows: np.ndarray,
        columns: np.ndarray,
        shape: tuple[int, int],
        fields: Sequence[Field] = (),
        symmetric: bool = False,
        first: int = 1,
    ) -> Edges:
        """Entries of a matrix, whose labels count from `first`."""
        check_size("It", types=shape[0], bins=shape[1])
        if symmetric and shape[0] != shape[1]:
            raise InputError(f"It is {shape[0]:,} × {shape[1]:,}; call it general, not symmetric.")
        numbers = tuple(map(str, range(first, max(shape) + first)))
        return cls(rows, columns, numbers[: shape[0]], numbers[: shape[1]], fields, None, symmetric)

    def side(self, side: str) -> tuple[Int[np.ndarray, " entries"], Sequence[str]]:
        """Each entry's id on the side "type" or "bin", and that side's labels."""
        return (self.types, self.type_labels) if side == "type" else (self.bins, self.bin_labels)

    def take(self, rows: Any) -> Edges:
        """The entries that a mask or an array of row numbers selects. All labels stay."""
        fields = [field.take(rows) for field in self.fields]
        return dataclasses.replace(
            self, types=self.types[rows], bins=self.bins[rows], fields=fields
        )

    def with_side(self, side: str, ids: np.ndarray, labels: Sequence[str]) -> Edges:
        """The same entries, with other ids and labels on one side."""
        if side == "type":
            return dataclasses.replace(self, types=ids, type_labels=labels)
        return dataclasses.replace(self, bins=ids, bin_labels=labels)

    def in_order(self, side: str, labels: Sequence[str]) -> Edges:
        """The same entries, with `labels` on one side. They must include that side's own."""
        ids, own = self.side(side)
        places = {label: place for place, label in enumerate(labels)}
        return self.with_side(side, np.array([places[label] for label in own])[ids], labels)
