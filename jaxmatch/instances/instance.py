"""A bipartite graph with arrival rates, listed in full."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.instances import checks, schedules
from jaxmatch.instances.alignment import Values, aligned, is_pandas, matched
from jaxmatch.instances.data import InstanceData
from jaxmatch.instances.labelled import (
    Side,
    frame_matrix,
    pairs_matrix,
    pairs_weights,
    split_weights,
)
from jaxmatch.instances.limits import LIMITS, MAX_CAPACITY
from jaxmatch.instances.weights import REPEATED, Graph, clean_weights
from jaxmatch.models.budgets.data import clean_budgets


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Instance(InstanceData):
    """Types that arrive at known rates, and the bins that each may take.

    Build one with `from_matrix`, `from_edges`, `read_instance` or `family`.

    Attributes:
        matrix: Boolean adjacency, types as rows. Its stored order numbers the edges.
        rates: Expected arrivals of each type in one sequence. They sum to the horizon, unless a
            schedule has steps at which nobody may come.
        horizon: Steps in one sequence, each with one arrival at most.
        capacities: Arrivals that each bin can hold.
        notes: What was guessed, ignored or rescaled while building the instance.
        weights: What each edge is worth, or None if matches are only counted.
        disposal: Whether a full bin may drop its lightest arrival for a heavier one.
        budgets: The most that each bin pays in all, or None.
        schedule: Expected arrivals by period and type, or None if the rates are constant.
        durations: How long each type holds a place, or None if it keeps it.
        duration_law: "fixed", or "exponential" if those are means.
        span: The length of a sequence in the unit of the durations, or None if they count steps.
        shifts: Whether each bin is open, by period and bin, or None if all always are.
        chances: The chance that an offer along each edge succeeds, or None if all do.
        name: What plots call it: its family's spec, its file's name, or what `with_name` set.
    """

    @classmethod
    def from_matrix(
        cls,
        A: Any,
        rates: Values | None = None,
        horizon: int | None = None,
        capacities: Values | None = None,
        *,
        type_labels: Iterable[object] | None = None,
        bin_labels: Iterable[object] | None = None,
        weights: Any = None,
        bin_weights: Values | None = None,
        type_weights: Values | None = None,
        disposal: bool = False,
        budgets: Values | None = None,
    ) -> Instance:
        """Build an instance from a matrix whose non-zero entries are edges.

        Values in a mapping, a Series or a DataFrame go by label, and must name every type or bin
        and no other. A Series with a default index, or with no label in common, goes by position.

        Args:
            A: A SciPy or NumPy matrix or a DataFrame, with types as rows and bins as columns.
            rates: One per type, or one for all. The default is 1.
            horizon: The default is the rounded sum of the rates, which are rescaled to it.
            capacities: One per bin, or one for all. The default is 1, or no limit with budgets.
            type_labels: Names of the rows. The default is a DataFrame's index, or else their
                numbers, from 0.
            bin_labels: Names of the columns, likewise.
            weights: True for the values of `A`, or anything that `with_weights` takes.
            bin_weights: One per bin. An edge is worth the product of the weights that are given.
            type_weights: One per type.
            disposal: Whether a full bin may drop its lightest arrival for a heavier one.
            budgets: The most that each bin pays, or one for all. An infinite one is none.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]], rates=[3, 1])
            >>> graph.types, graph.bins, graph.edges, graph.horizon
            (2, 2, 3, 4)
        """
        notes: list[str] = []
        if is_pandas(A, "DataFrame"):
            A, type_labels, bin_labels = frame_matrix(A, type_labels, bin_labels, notes)
        matrix = checks.clean_matrix(A)
        types, bins = matrix.shape
        type_names = checks.clean_labels(type_labels, types, "type")
        bin_names = checks.clean_labels(bin_labels, bins, "bin")
        given = aligned(rates, type_names, types, "rates", "type", notes)
        sizes = aligned(capacities, bin_names, bins, "capacities", "bin", notes)
        scaled, horizon, rescaled = checks.clean_rates(given, horizon, types, type_names)
        room = checks.clean_capacities(sizes, bins, bin_names)
        built = cls(matrix, scaled, horizon, room, type_names, bin_names, (*notes, *rescaled))
        weights = A if weights is True else None if weights is False else weights
        built = built.with_weights(
            weights, bin_weights=bin_weights, type_weights=type_weights, disposal=disposal
        )
        return (
            built
            if budgets is None
            else built.with_budgets(budgets, None if capacities is None else room)
        )

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        rates: Values | None = None,
        horizon: int | None = None,
        capacities: Values | None = None,
        *,
        types: Side = None,
        bins: Side = None,
        weights: Any = None,
        bin_weights: Values | None = None,
        type_weights: Values | None = None,
        disposal: bool = False,
        budgets: Values | None = None,
    ) -> Instance:
        """Build an instance from (type, bin) pairs of ids that count from 0, or of labels.

        Pairs that hold any text are labels, and are numbered in the order of their first edges.
        `types` and `bins` are counts, by default the largest id plus one, or lists of all the
        labels in the order wanted. `weights` has one for each pair, or is True if the edges are
        (type, bin, weight) triples; a weight of 0 is still an edge. The rest is as in
        `from_matrix`.

        Example:
            >>> fares = [("airport", "ann", 30), ("airport", "bo", 28), ("centre", "ann", 9)]
            >>> rides = jm.Instance.from_edges(fares, weights=True)
            >>> rides.bin_labels, rides.weights.tolist()
            (('ann', 'bo'), [30.0, 28.0, 9.0])
        """
        notes: list[str] = []
        edges, weights = split_weights(edges, weights)
        matrix, type_labels, bin_labels = pairs_matrix(edges, types, bins, notes)
        built = cls.from_matrix(
            matrix,
            rates,
            horizon,
            capacities,
            type_labels=type_labels,
            bin_labels=bin_labels,
            weights=pairs_weights(matrix, weights),
            bin_weights=bin_weights,
            type_weights=type_weights,
            disposal=disposal,
            budgets=budgets,
        )
        return dataclasses.replace(built, notes=(*notes, *built.notes))

    def with_rates(self, rates: Values, horizon: int | None = None) -> Instance:
        """The same graph under other, constant rates, which are given as in `from_matrix`.

        The horizon defaults to their rounded sum.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_rates([3, 1]).horizon
            4
        """
        notes = self._notes_without(
            checks.RESCALED, matched("rates"), matched("schedule's columns")
        )
        rates = aligned(rates, self._type_labels, self.types, "rates", "type", notes)
        return self._rescaled(rates, horizon, notes)

    def with_horizon(self, horizon: int) -> Instance:
        """The same graph, with its rates or its schedule rescaled to another horizon.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_horizon(10).rates.tolist()
            [5.0, 5.0]
        """
        if self.schedule is not None:
            horizon = whole_number("The horizon", horizon, 1, LIMITS["arrivals"])
            if horizon == self.horizon:
                return self
            moved = self.with_schedule(schedules.stretched(self.schedule, horizon))
            return dataclasses.replace(moved, notes=self.notes)
        return self._rescaled(self.rates, horizon, self._notes_without(checks.RESCALED))

    def with_capacities(self, capacities: Values) -> Instance:
        """The same graph and rates, with other capacities, which are given as in `from_matrix`.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_capacities([2, 5]).capacities.tolist()
            [2, 5]
        """
        notes = self._notes_without(matched("capacities"))
        given = aligned(capacities, self._bin_labels, self.bins, "capacities", "bin", notes)
        room = checks.clean_capacities(given, self.bins, self._bin_labels)
        return dataclasses.replace(self, capacities=room, notes=tuple(notes))

    def with_schedule(self, schedule: Any) -> Instance:
        """The same graph, where `schedule[period, type]` arrivals are expected in each period.

        Periods come in order. One whose row sums to r has ⌈r⌉ steps, each of which brings a type
        with its rate over ⌈r⌉ as the chance, and otherwise nobody. The horizon becomes the number
        of steps, and the rates the columns' totals. A DataFrame's columns go by label.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> day = graph.with_schedule([[2, 0], [0.25, 0.5]])  # Two steps, and then one.
            >>> day.horizon, day.rates.tolist()
            (3, [2.25, 0.5])
        """
        notes = self._notes_without(
            checks.RESCALED, matched("rates"), matched("schedule's columns")
        )
        clean = schedules.clean_schedule(schedule, self._type_labels, self.types, notes)
        horizon = int(schedules.steps_of(clean).sum())
        return dataclasses.replace(
            self, schedule=clean, rates=clean.sum(axis=0), horizon=horizon, notes=tuple(notes)
        )

    def with_weights(
        self,
        weights: Any = None,
        *,
        bin_weights: Values | None = None,
        type_weights: Values | None = None,
        disposal: bool | None = None,
    ) -> Instance:
        """The same graph, in which an edge is worth the product of the weights given here.

        `weights` is a matrix or DataFrame of the graph's shape, of which only the edges are read;
        a mapping or Series from (type, bin) pairs; one for each edge, in order; or one for all.
        With none at all, matches are counted, unless only `disposal` is being set.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_weights([30, 28, 9], bin_weights=[1, 2]).weights.tolist()
            [30.0, 56.0, 9.0]
        """
        if disposal not in (None, True, False):
            raise InputError(f"disposal is {disposal!r}; give True or False.")
        is_bare = weights is None and bin_weights is None and type_weights is None
        if is_bare and disposal is not None:
            values = self.edge_weights if disposal else self.weights
            return dataclasses.replace(self, weights=values, disposal=bool(disposal))
        if self._bands is not None:
            raise InputError(
                "The types of this forecast are bands of value, and its weights include the "
                "values. Set the weights first, and then call estimate_rates."
            )
        notes = self._notes_without(
            REPEATED, *map(matched, ("weights", "bin weights", "type weights"))
        )
        graph = Graph(self.matrix, self._type_labels, self._bin_labels)
        values = clean_weights(graph, weights, bin_weights, type_weights, notes)
        disposes = not is_bare and bool(self.disposal if disposal is None else disposal)
        return dataclasses.replace(self, weights=values, disposal=disposes, notes=tuple(notes))

    def with_budgets(self, budgets: Values | None, capacities: Values | None = None) -> Instance:
        """The same weighted graph, in which each bin pays at most its budget. None removes them.

        Without `capacities`, those of the instance stay, but a first budget lifts the default of 1.

        Example:
            >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
            >>> graph.with_weights([30, 28, 9]).with_budgets([50, 40]).budgets.tolist()
            [50.0, 40.0]
        """
        notes = self._notes_without(matched("budgets"))
        if budgets is not None:
            if capacities is None and self.budgets is None and not self.has_capacities:
                capacities = MAX_CAPACITY
            budgets = clean_budgets(budgets, self._bin_labels, self.bins, notes)
        built = dataclasses.replace(self, budgets=budgets, notes=tuple(notes))
        return built if capacities is None else built.with_capacities(capacities)

    def _rescaled(self, rates: Any, horizon: int | None, notes: list[str]) -> Instance:
        scaled, horizon, moved = checks.clean_rates(rates, horizon, self.types, self._type_labels)
        return dataclasses.replace(
            self, rates=scaled, horizon=horizon, schedule=None, notes=(*notes, *moved)
        )

    def _notes_without(self, *starts: str) -> list[str]:
        return [note for note in self.notes if not note.startswith(starts)]

    def __repr__(self) -> str:
        extras = {
            f"periods={len(self._period_steps)}": self.schedule is not None,
            "weighted": self.weights is not None,
            **dict.fromkeys(self._rules, True),
        }
        return (
            f"Instance(types={self.types}, bins={self.bins}, edges={self.edges}, "
            f"horizon={self.horizon}{''.join(f', {name}' for name in extras if extras[name])})"
        )


def graph_difference(one: Instance, other: Instance) -> str | None:
    """What differs first, the edges, the labels' order or what the bins offer, or None."""
    if one.matrix.shape != other.matrix.shape or (one.matrix != other.matrix).nnz:
        return "edges"
    for ours, theirs in (
        (one._type_labels, other._type_labels),
        (one._bin_labels, other._bin_labels),
    ):
        # A label in another place would pass its rate to the wrong type. New names do no harm.
        if ours and theirs and ours != theirs:
            known = set(ours)
            if any(b != a and b in known for a, b in zip(ours, theirs, strict=True)):
                return "labels, or their order,"
    for part in ("capacities", "weights", "budgets"):
        if not np.array_equal(getattr(one, part), getattr(other, part)):
            return part
    stored = one._stored, other._stored
    for name in stored[0] | stored[1]:
        mine, yours = (parts.get(name, {}) for parts in stored)
        if not all(np.array_equal(mine.get(key), yours.get(key)) for key in mine | yours):  # type: ignore[arg-type]
            return name
    return None if one.disposal == other.disposal else "rules of disposal"
