"""What an instance holds, and what follows from that."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import owners_of
from jaxmatch.instances import checks, schedules
from jaxmatch.instances.bands import Bands, edges_of
from jaxmatch.instances.naming import Named, name_field
from jaxmatch.instances.units import Units, in_fine_units, in_units, most_matches
from jaxmatch.instances.weights import is_constant_within
from jaxmatch.models.chances.data import WithChances
from jaxmatch.models.durations.data import WithDurations
from jaxmatch.models.model import Model, Stored
from jaxmatch.models.registry import BASE, NAMES, model_named, models_of


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class InstanceData(Named, WithDurations, WithChances):
    """The fields and properties of `Instance`, which adds the ways to build and vary one."""

    matrix: sp.csr_array
    rates: Float[np.ndarray, " types"]
    horizon: int
    capacities: Int[np.ndarray, " bins"]
    _type_labels: checks.Labels = None
    _bin_labels: checks.Labels = None
    notes: tuple[str, ...] = ()
    weights: Float[np.ndarray, " edges"] | None = None
    disposal: bool = False
    budgets: Float[np.ndarray, " bins"] | None = None
    schedule: sp.csr_array | None = None
    name: str = name_field()
    _bands: Bands | None = None
    _fine: bool = False

    def __post_init__(self) -> None:
        if self.weights is None and any(map(self._implies_weights, NAMES)):
            vars(self)["weights"] = np.ones(self.edges)
        _ = self._models  # Models that do not go together are refused now.
        # Device tables are cached per instance, so a later write would go unnoticed.
        by_period = None if self.schedule is None else self.schedule.data
        for array in (by_period, *vars(self).values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        if self.weights is not None:
            _ = self._units  # Weights that cannot be added up are refused now, not in a run.

    def _implies_weights(self, name: str) -> bool:
        return model_named(name).implies_weights and model_named(name).is_in(self)

    @cached_property
    def _models(self) -> tuple[Model, ...]:
        """The models that the instance has. Unit capacities alone make none."""
        return models_of(self)

    @property
    def _rules(self) -> tuple[str, ...]:
        """The names of the models whose rules and books extend those of capacities."""
        return tuple(model.name for model in self._models if model.name != BASE)

    @property
    def _bound(self) -> str | None:
        """If the yardstick is a bound, why there is no optimal matching."""
        return next((model.bound for model in reversed(self._models) if model.bound), None)

    @property
    def _only_fills(self) -> bool:
        """Whether an offer that a bin accepts always takes a place, and keeps it taken."""
        return all(model.only_fills for model in self._models)

    @property
    def _stored(self) -> dict[str, Stored]:
        """The data of the models that have no field of their own in a file, by name."""
        return {model.name: parts for model in self._models if (parts := model.stored(self))}

    def _restored(self: Any, stored: dict[str, Stored]) -> Any:
        """This instance with the models of `_stored`."""
        for name, parts in stored.items():
            if name not in NAMES:
                raise InputError(f"It needs the model {name!r}. Upgrade jaxmatch.")
            self = model_named(name).restored(self, parts)
        return self

    def _for_types(self, types: Int[np.ndarray, " count"]) -> dict[str, Any]:
        """The models' fields, for an instance whose types are copies of these."""
        edges = edges_of(self, types)
        parts = (model.for_types(self, types, edges) for model in self._models)
        return {field: value for part in parts for field, value in part.items()}

    @property
    def types(self) -> int:
        """The number of types."""
        return int(self.matrix.shape[0])

    @property
    def bins(self) -> int:
        """The number of bins."""
        return int(self.matrix.shape[1])

    @property
    def edges(self) -> int:
        """The number of edges."""
        return int(self.matrix.nnz)

    @cached_property
    def type_labels(self) -> tuple[str, ...]:
        """The name of each type."""
        return self._type_labels or tuple(map(str, range(self.types)))

    @cached_property
    def bin_labels(self) -> tuple[str, ...]:
        """The name of each bin."""
        return self._bin_labels or tuple(map(str, range(self.bins)))

    @cached_property
    def edge_types(self) -> Int[np.ndarray, " edges"]:
        """The type of each edge. Edges are sorted by type, then by bin."""
        return owners_of(self.matrix.indptr)

    @property
    def edge_bins(self) -> Int[np.ndarray, " edges"]:
        """The bin of each edge."""
        return self.matrix.indices

    @property
    def degrees(self) -> Int[np.ndarray, " types"]:
        """The number of neighbours of each type."""
        return np.diff(self.matrix.indptr)

    @property
    def edge_weights(self) -> Float[np.ndarray, " edges"]:
        """What each edge is worth: its weight, or 1."""
        return np.ones(self.edges) if self.weights is None else self.weights

    @cached_property
    def _heaviest(self) -> Float[np.ndarray, " types"]:
        """The weight of each type's heaviest edge, or 0 if it has none."""
        heaviest = np.zeros(self.types)
        np.maximum.at(heaviest, self.edge_types, self.edge_weights)
        return heaviest

    @cached_property
    def _units(self) -> Units:
        if self._fine:
            return in_fine_units(self.edge_weights, self.budgets)
        matches = most_matches(self.horizon)
        if self._only_fills:
            matches = min(int(self.capacities.sum()), matches)
        return in_units(self.edge_weights, self.budgets, matches, self._bound is not None)

    @cached_property
    def _for_values(self) -> Self:
        """This instance with a unit that is fine enough to count any value times a weight."""
        return (
            self if self._fine else dataclasses.replace(self, weights=self.edge_weights, _fine=True)
        )

    @cached_property
    def _has_bin_weights(self) -> bool:
        """Whether what an edge is worth depends on its bin alone, as it does without weights."""
        return is_constant_within(self.edge_weights, self.edge_bins)

    @cached_property
    def _has_type_weights(self) -> bool:
        """Whether what an edge is worth depends on its type alone, as it does without weights."""
        return is_constant_within(self.edge_weights, self.edge_types)

    @cached_property
    def _period_steps(self) -> Int[np.ndarray, " periods"]:
        """The steps of each period, which may be none. Constant rates make one period."""
        return (
            np.array([self.horizon]) if self.schedule is None else schedules.steps_of(self.schedule)
        )

    @cached_property
    def _exact_shape(self) -> tuple[int, int]:
        """The lengths that a user's policy sees: of the bins, and of a list of neighbours."""
        return self.bins, max(int(self.degrees.max()), 1)

    @property
    def has_capacities(self) -> bool:
        """Whether any bin has a capacity other than 1."""
        return bool((self.capacities != 1).any())

    @property
    def has_integral_rates(self) -> bool:
        """Whether every rate is a whole number."""
        return bool(np.allclose(self.rates, np.round(self.rates), rtol=1e-9, atol=1e-12))
