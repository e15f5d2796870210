"""The name that plots show for an instance."""

import copy
import dataclasses
from typing import Any, Self

from jaxmatch.common.errors import InputError

ONLY_SHOWN = "jaxmatch: only shown"
"""In a field's metadata, marks what changes no result, and so belongs in no fingerprint."""


def name_field() -> Any:
    """The field `name`, which every variant of an instance inherits."""
    return dataclasses.field(default="", kw_only=True, metadata={ONLY_SHOWN: True})


class Named:
    """A frozen dataclass with that field."""

    def with_name(self, name: str) -> Self:
        """The same instance, under the name that its plots will show.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_name("two depots").name
            'two depots'
        """
        if not isinstance(name, str):
            raise InputError(f"An instance's name is {name!r}; give a string.")
        named = copy.copy(self)  # Unlike `replace`, it keeps what was computed from the fields.
        vars(named)["name"] = name
        return named
