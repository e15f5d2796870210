"""The policy interface."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.engine.online.mistakes import check_arguments
from jaxmatch.engine.online.padding import no_state, with_axes
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.models.registry import CLASSIC, NAMES

if TYPE_CHECKING:
    from jax import Array

    from jaxmatch.engine.online.arrival import Arrival

Start = Callable[[Any, "Array"], Any]
Step = Callable[[Any, Any, "Arrival"], tuple[Any, "Array"]]


def no_tables(briefing: Any) -> None:
    """The default `prepare`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Policy:
    """An online rule: two pure JAX functions for one sequence, and tables made on the host.

    The engine scans, batches and keeps the occupancy. Define `start` and `step` once, at the top
    of a module or cell, and pass numbers through the tables: a new function compiles again.

    Attributes:
        name: The policy's name in results.
        step: `(tables, state, arrival) -> (state, bin)`. The arrival is lost if `bin` is -1 or
            full. Any other bin that is not a neighbour is an error.
        start: `(tables, key) -> state`, once per sequence.
        prepare: `(briefing, **options) -> tables`, once per run. Tables are any tree of arrays.
        axes: Names the axes of the tables. The engine then pads them with zeros, and the policy
            compiles once for all graphs of a size class. A string such as "bins" or "types bins"
            names the first axes of every array, and single numbers stay as they are. A tuple or a
            dict gives a string for each part of the tables. The names are "bins", "types",
            "edges", "any" for another length that is only looked up, and "_" for one to leave
            alone. With nothing to pad, give "". A function `(tables, sizes) -> tables` may do the
            padding instead, to `sizes.bins`, `sizes.types` and `sizes.edges`. By default nothing
            is padded, and each exact size compiles again. This is an argument only: it is kept
            with the step, so a variant with another step or start declares its own.
        options: The settings that `prepare` takes, with their present values.
        needs_integral_rates: Refuse instances with a fractional rate.
        takes_capacities: Accept instances with capacities.
        takes_drawn: Accept instances whose arrivals draw their own neighbours.
        models: The models that it accepts, of "capacities", "disposal", "budgets", "durations" and
            "chances". The default is the first three.
        summary: The rule in one line.
        guarantee: Its proven ratio for bins of capacity 1, in the limit of a long horizon.
        citation: Where it was published.

    Example:
        >>> def prepare(briefing):
        ...     return briefing.instance.matrix.T @ briefing.instance.rates
        >>> def step(demand, state, arrival):
        ...     return state, arrival.cheapest_free(demand)
        >>> policy = jm.Policy("least-demand", step, prepare=prepare, axes="bins")
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.make_plan(instance, policy).start().assign("0")
        '1'
    """

    name: str
    step: Step
    start: Start = no_state
    prepare: Callable[..., Any] = no_tables
    _: dataclasses.KW_ONLY
    axes: dataclasses.InitVar[Any] = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    needs_integral_rates: bool = False
    takes_capacities: bool = True
    takes_drawn: bool = True
    models: Collection[str] = CLASSIC
    summary: str = ""
    guarantee: float | None = None
    citation: str = ""
    _check: Callable[[Policy], None] | None = None  # Refuses a bad value of a built-in option.

    def __post_init__(self, axes: Any) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A policy's name is {self.name!r}; give a non-empty string first.")
        for part in ("step", "start", "prepare"):
            if not callable(getattr(self, part)):
                raise InputError(f"`{part}` of policy {self.name!r} is not a function; give one.")
        models = (self.models,) if isinstance(self.models, str) else tuple(self.models)
        for model in models:
            if model not in NAMES:
                raise unknown_name("model", model, NAMES)
        vars(self)["models"] = models
        try:
            check_arguments("step", self.step)
            check_arguments("start", self.start)
            if axes is not None:
                vars(self)["step"] = with_axes(self.step, self.start, axes)
        except InputError as error:
            raise InputError(f"Policy {self.name!r}: {error}") from None

    def with_options(self, **options: Any) -> Policy:
        """This policy under other settings, which its name then shows.

        A built-in policy refuses a bad value at once. Any change drops the `guarantee`.

        Example:
            >>> jm.get_policy("suggested").with_options(guide="basic").name
            'suggested:guide=basic'
        """
        for key in options:
            if key not in self.options:
                raise unknown_name(f"{self.name} option", key, self.options)
        if not options:
            return self
        shown = ",".join(f"{key}={value}" for key, value in options.items())
        name = f"{self.name}{',' if ':' in self.name else ':'}{shown}"
        is_same = all(_is_same(value, self.options[key]) for key, value in options.items())
        changed = dataclasses.replace(
            self,
            name=name,
            options={**self.options, **options},
            guarantee=self.guarantee if is_same else None,
        )
        if self._check is not None:
            self._check(changed)
        return changed

    def refusal(self, instance: AnyInstance) -> str | None:
        """Why this policy cannot run on `instance`, or None if it can.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> jm.get_policy("feldman").refusal(graph) is None
            True
            >>> print(jm.get_policy("feldman").refusal(graph.with_rates([1.5, 0.5])))
            it needs integral rates, and type '0' has rate 1.5
        """
        if isinstance(instance, DrawnInstance):
            if self.takes_drawn:
                return None
            return (
                "it keeps a table for each type, and these types are not listed "
                "(add listed=1 to the family, if they are few enough)"
            )
        if self.needs_integral_rates and not instance.has_integral_rates:
            worst = abs(instance.rates - instance.rates.round()).argmax()
            return (
                f"it needs integral rates, and type {instance.type_labels[worst]!r} "
                f"has rate {instance.rates[worst]:.10g}"
            )
        if instance.has_capacities and not self.takes_capacities:
            return "it needs every bin to have capacity 1"
        for model in instance._models:
            if model.name not in self.models:
                is_built_in = self._check is not None
                remedy = f" (if your rule suits them, add {model.name!r} to its models)"
                return f"it is not built for {model.meaning}{'' if is_built_in else remedy}"
        return None

    def __repr__(self) -> str:
        return f"Policy({self.name!r})"


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (np.isscalar(one) and np.isscalar(other) and bool(one == other))
