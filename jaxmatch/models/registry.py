"""The list of models, and the parts of those that an instance has.

A part is imported when it is first needed, since each belongs to a later layer of the package.
"""

import functools
import importlib
from types import ModuleType
from typing import Any

from jaxmatch.common.errors import InputError
from jaxmatch.models.model import Model

BASE = "capacities"
CLASSIC = (BASE, "disposal", "budgets")
"""What a policy or a proof accepts unless it says otherwise. No later model may join these."""
NAMES = (*CLASSIC, "durations", "chances")


def model_named(name: str) -> Model:
    """The `MODEL` of one of `NAMES`."""
    return _module(name, "data").MODEL


def models_of(instance: Any) -> tuple[Model, ...]:
    """The models that `instance` has, in the order of `NAMES`, if they can be combined."""
    models = tuple(model for model in map(model_named, NAMES) if model.is_in(instance))
    for place, model in enumerate(models):
        model.check(instance)
        for earlier in models[:place]:
            if earlier.name not in model.combines_with:
                raise InputError(
                    f"jaxmatch does not combine {model.meaning} with {earlier.meaning}; "
                    "leave out one of them."
                )
    return models


@functools.cache
def composed(part: str, names: tuple[str, ...]) -> Any:
    """The class `Rule` or `Books` of these models together. Later ones override earlier ones."""
    bases = tuple(getattr(_module(name, part.lower()), part) for name in reversed((BASE, *names)))
    return bases[0] if len(bases) <= 2 else type(part, bases, {})


def yardstick_of(names: tuple[str, ...]) -> ModuleType | None:
    """The module that bounds the value under these models, or None if the optimum is found."""
    bounded = [name for name in names if model_named(name).bound]
    return _module(bounded[-1], "yardstick") if bounded else None


def _module(name: str, part: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}.{part}")
