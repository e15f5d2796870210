"""Amounts that the user gives separately, and that replace those of a file or a family."""

import dataclasses
from typing import Any, NamedTuple

from jaxmatch.common.errors import InputError
from jaxmatch.common.wording import plural
from jaxmatch.instances.families import with_models
from jaxmatch.instances.instance import Instance
from jaxmatch.readers.amounts import read_amounts
from jaxmatch.readers.column_roles import NO_WEIGHTS
from jaxmatch.readers.edges import SIDES
from jaxmatch.readers.options import NO_COLUMN, Options
from jaxmatch.readers.schedules import read_schedule
from jaxmatch.readers.shifts import read_shifts


class Overrides(NamedTuple):
    """The options of `read_instance` that apply once there is an instance."""

    horizon: int | None = None
    rates: Any = None
    capacities: Any = None
    bin_weights: Any = None
    type_weights: Any = None
    disposal: bool = False
    budgets: Any = None
    schedule: Any = None
    durations: Any = None
    duration_law: str | None = None
    span: float | None = None
    shifts: Any = None
    chances: Any = None

    def roles(self) -> set[str]:
        """The amounts that are given. A schedule stands for the rates."""
        if self.rates is not None and self.schedule is not None:
            raise InputError("The rates are given twice; keep --schedule or the other.")
        roles = set(self._sources())
        return roles if self.schedule is None else roles | {"rate"}

    def sets_a_model(self) -> bool:
        """Whether anything is given that concerns durations, shifts or chances."""
        parts = self.durations, self.duration_law, self.span, self.shifts, self.chances
        return any(part is not None for part in parts)

    def applied(self, instance: Instance, options: Options) -> Instance:
        """`instance` with the given amounts instead of its own. Weights multiply its own."""
        notes: list[str] = []
        labels = {"type": instance.type_labels, "bin": instance.bin_labels}
        found = {
            role: read_amounts(source, role, labels[SIDES[role]], options, notes)
            for role, source in self._sources().items()
        }
        if "rate" in found:
            instance = instance.with_rates(found["rate"], self.horizon)
        elif self.schedule is not None:
            schedule = read_schedule(self.schedule, instance.type_labels, options, notes)
            instance = instance.with_schedule(schedule)
        if self.horizon is not None and self.horizon != instance.horizon:
            instance = instance.with_horizon(self.horizon)
        instance = _with_values(instance, found, options)
        if "capacity" in found:
            instance = instance.with_capacities(found["capacity"])
        if self.disposal and instance.budgets is not None:
            raise InputError(
                "What a budget has paid cannot be disposed of. Leave out --free-disposal, or the "
                "budgets: --budget-column none ignores a column of them, and --capacity-column "
                "makes them count arrivals."
            )
        if self.disposal is not False:
            instance = instance.with_weights(disposal=self.disposal)
        instance = self._with_models(instance, found.get("duration"), options, notes)
        return dataclasses.replace(instance, notes=(*instance.notes, *notes))

    def _with_models(
        self, instance: Instance, durations: Any, options: Options, notes: list[str]
    ) -> Instance:
        """`instance` with whichever durations, shifts and chances are given."""
        has_column = options.duration_column not in (None, NO_COLUMN)
        if has_column and isinstance(self.durations, int | float):
            raise InputError("The durations are given twice; keep --durations or the column.")
        if self.chances is not None and options.chance_column not in (None, NO_COLUMN):
            raise InputError("The chances are given twice; keep --chances or --chance-column.")
        instance = with_models(instance, durations, self.duration_law, self.span, self.chances)
        if (has_column or durations is not None) and instance.span is None:
            notes.append(
                "The durations count steps, one for each arrival. If they are times, give the "
                "length of a sequence in their unit as --span."
            )
        if self.shifts is None:
            return instance
        return instance.with_shifts(read_shifts(self.shifts, instance.bin_labels, options, notes))

    def _sources(self) -> dict[str, Any]:
        sources = {role: getattr(self, plural(role).replace(" ", "_")) for role in SIDES}
        return {role: source for role, source in sources.items() if source is not None}


def _with_values(instance: Instance, found: dict[str, Any], options: Options) -> Instance:
    if options.weights and instance.weights is None:
        raise InputError(
            "The instance has no weights of its own; leave out --weights. "
            "A family takes a setting such as weights=uniform."
        )
    if "bin weight" in found or "type weight" in found:
        instance = instance.with_weights(
            instance.weights,
            bin_weights=found.get("bin weight"),
            type_weights=found.get("type weight"),
        )
    if "budget" in found and instance.weights is None:
        raise InputError(NO_WEIGHTS)
    return instance.with_budgets(found["budget"]) if "budget" in found else instance
