"""A bipartite graph with arrival rates, listed in full."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.segments import owners_of
from jaxmatch.instances import checks
from jaxmatch.instances.limits import LIMITS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Types that arrive at known rates, and the bins that each may take.

    Build one with `from_matrix`, `from_edges`, `read_instance` or `family`.

    Attributes:
        matrix: Boolean adjacency, types as rows. Its stored order numbers the edges.
        rates: Expected arrivals of each type in one sequence. They sum to the horizon.
        horizon: Arrivals in one sequence.
        capacities: Arrivals that each bin can hold.
        notes: What was guessed, ignored or rescaled while building the instance.
    """

    matrix: sp.csr_array
    rates: Float[np.ndarray, " types"]
    horizon: int
    capacities: Int[np.ndarray, " bins"]
    _type_labels: checks.Labels = None
    _bin_labels: checks.Labels = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Device tables are cached per instance, so a later write would go unnoticed.
        for array in (self.rates, self.capacities):
            array.flags.writeable = False

    @classmethod
    def from_matrix(
        cls,
        A: Any,
        rates: ArrayLike | None = None,
        horizon: int | None = None,
        capacities: ArrayLike | None = None,
        *,
        type_labels: Iterable[object] | None = None,
        bin_labels: Iterable[object] | None = None,
    ) -> Instance:
        """Build an instance from a SciPy or NumPy matrix whose non-zero entries are edges.

        Args:
            A: Types as rows, bins as columns.
            rates: One per type, or one for all. The default is 1.
            horizon: The default is the rounded sum of the rates, which are rescaled to it.
            capacities: One per bin, or one for all. The default is 1.
            type_labels: Names of the rows. The default is their numbers, from 0.
            bin_labels: Names of the columns, likewise.
        """
        matrix = checks.clean_matrix(A)
        types, bins = matrix.shape
        type_names = checks.clean_labels(type_labels, types, "type")
        bin_names = checks.clean_labels(bin_labels, bins, "bin")
        scaled, horizon, notes = checks.clean_rates(rates, horizon, types, type_names)
        room = checks.clean_capacities(capacities, bins, bin_names)
        return cls(matrix, scaled, horizon, room, type_names, bin_names, notes)

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike,
        rates: ArrayLike | None = None,
        horizon: int | None = None,
        capacities: ArrayLike | None = None,
        *,
        types: int | None = None,
        bins: int | None = None,
    ) -> Instance:
        """Build an instance from (type, bin) pairs of ids that count from 0.

        `types` and `bins` default to the largest id plus one. The rest is as in `from_matrix`.
        """
        pairs = checks.clean_ids(edges, "edges", 0, max(LIMITS["types"], LIMITS["bins"]))
        if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
            raise InputError(f"The edges have shape {pairs.shape}; give (type, bin) pairs.")
        pairs = pairs.reshape(-1, 2)
        shape = []
        for ids, count, side in zip(pairs.T, (types, bins), ("types", "bins"), strict=True):
            count = int(ids.max(initial=0)) + 1 if count is None else count
            shape.append(whole_number(side, count, 1, LIMITS[side]))
            checks.clean_ids(ids, f"The {side[:-1]} of edges", 0, shape[-1])
        matrix = sp.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=tuple(shape))
        return cls.from_matrix(matrix, rates, horizon, capacities)

    def with_rates(self, rates: ArrayLike, horizon: int | None = None) -> Instance:
        """The same graph under other rates. The horizon defaults to their rounded sum."""
        scaled, horizon, notes = checks.clean_rates(rates, horizon, self.types, self._type_labels)
        kept = tuple(note for note in self.notes if not note.startswith(checks.RESCALED))
        return dataclasses.replace(self, rates=scaled, horizon=horizon, notes=kept + notes)

    def with_horizon(self, horizon: int) -> Instance:
        """The same graph, with its rates rescaled to another horizon."""
        return self.with_rates(self.rates, horizon)

    def with_capacities(self, capacities: ArrayLike) -> Instance:
        """The same graph and rates, with other capacities."""
        room = checks.clean_capacities(capacities, self.bins, self._bin_labels)
        return dataclasses.replace(self, capacities=room)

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
    def has_capacities(self) -> bool:
        """Whether any bin has a capacity other than 1."""
        return bool((self.capacities != 1).any())

    @property
    def has_integral_rates(self) -> bool:
        """Whether every rate is a whole number."""
        return bool(np.allclose(self.rates, np.round(self.rates), rtol=1e-9, atol=1e-12))

    def __repr__(self) -> str:
        return (
            f"Instance(types={self.types}, bins={self.bins}, edges={self.edges}, "
            f"horizon={self.horizon})"
        )


def graph_difference(one: Instance, other: Instance) -> str | None:
    """What differs first, "edges" or "capacities", or None if neither does."""
    if one.matrix.shape != other.matrix.shape or (one.matrix != other.matrix).nnz:
        return "edges"
    return None if np.array_equal(one.capacities, other.capacities) else "capacities"
