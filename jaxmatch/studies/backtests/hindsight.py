"""The optimum of each logged sequence at its exact values, with one program for all of them.

An arrival with a value of its own is a type of its own. So that the sequences share their shapes,
they all use one graph, which has as many copies of each type as any sequence needs. Only its
weights differ from one to the next.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of, owners_of
from jaxmatch.engine.amounts import ENDLESS
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Arrivals
from jaxmatch.engine.sizes import padded
from jaxmatch.guides.source import Source
from jaxmatch.instances.bands import edges_of, joined
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import check_size
from jaxmatch.instances.units import FEWEST_BOUND_BITS, TOTAL_BITS, WEIGHT_BITS, most_matches
from jaxmatch.models.registry import yardstick_of
from jaxmatch.plans.values import in_whole_units
from jaxmatch.studies.backtests.outcomes import Logged, Outcome, as_values
from jaxmatch.studies.matching import maximum_matching


class Hindsight:
    """The optima of `sequences` on the graph of `planned`, or else their LP bounds."""

    def __init__(self, planned: Instance, sequences: Sequence[Logged]) -> None:
        self._sequences = sequences
        self._steps = max(1, *(len(sequence.types) for sequence in sequences))
        # Dropping an arrival gains nothing in hindsight.
        self._whole = dataclasses.replace(joined(planned), disposal=False).with_rates(
            1, self._steps
        )
        self._fine = None if sequences[0].values is None else planned._for_values
        # Where the order of the arrivals matters, the yardstick takes the sequences as they are.
        in_order = getattr(yardstick_of(planned._rules), "logged_bounds", None)
        self._bounds = None if in_order is None else in_order(self._whole, sequences)
        if self._bounds is not None:
            return
        if self._fine is not None:
            self._copy_types(self._fine)
        elif not planned._bound:
            types = [padded(one.types, self._steps, fill=NO_ARRIVAL) for one in sequences]
            self._matchings = maximum_matching(self._whole, np.stack(types))

    def outcome(self, number: int) -> Outcome:
        """The optimum of one of the sequences."""
        if self._bounds is not None:
            return Outcome(self._bounds[number], 0)
        sequence, whole = self._sequences[number], self._whole
        instance, types, unit = whole, sequence.types, Fraction(1)
        if self._fine is not None:
            instance, types = self._weighted_for(sequence)
            unit = self._fine._units.unit * self._divisor
        if whole._bound:
            return Outcome(_bound(instance, types) * unit, 0)
        if self._fine is None:
            bins = self._matchings[number]
        else:
            bins = maximum_matching(instance, padded(types, self._steps, fill=NO_ARRIVAL))
        return self._scored(sequence, bins[: len(types)])

    def _copy_types(self, fine: Instance) -> None:
        """Build the shared graph, and choose the number of fine units in one of its own."""
        whole, divisor, heaviest = self._whole, 0, (0, 0, 0.0)
        copies = np.zeros(whole.types, np.int64)
        for sequence in self._sequences:
            types, values, _ = _distinct(sequence)
            copies = np.maximum(copies, np.bincount(types, minlength=whole.types))
            if (amounts := self._amounts(types, values)).size:
                divisor = math.gcd(divisor, int(np.gcd.reduce(amounts)))
                owner = np.searchsorted(np.cumsum(whole.degrees[types]), amounts.argmax(), "right")
                heaviest = max(heaviest, (int(amounts.max()), types[owner], values[owner]))
        # A solver's shapes depend on the largest weight. One copy that never arrives holds it.
        self._firsts, self._heaviest = offsets_of(copies), heaviest[2]
        self._owners = np.append(owners_of(self._firsts), heaviest[1])
        check_size(
            "With a type for each value, a sequence", edges=whole.degrees[self._owners].sum()
        )
        limit = min(2**TOTAL_BITS // most_matches(self._steps), 2**WEIGHT_BITS) // 2
        limit = max(limit >> FEWEST_BOUND_BITS, 1) if whole._bound else limit
        if (budgets := fine._units.budgets) is not None:
            is_limited = budgets < ENDLESS
            divisor = math.gcd(divisor, *budgets[is_limited].tolist())
        self._divisor = max(divisor, -(-heaviest[0] // limit), 1)
        if budgets is not None:
            budgets = np.where(is_limited, -(-budgets // self._divisor), np.inf)
        rates = np.full(len(self._owners), self._steps / len(self._owners))
        self._copied = functools.partial(
            Instance,
            whole.matrix[self._owners],
            rates,
            self._steps,
            whole.capacities,
            budgets=budgets,
            **whole._for_types(self._owners),
        )

    def _weighted_for(self, sequence: Logged) -> tuple[Instance, Int[np.ndarray, " arrivals"]]:
        """The shared graph with the weights of `sequence`, and the copy that each arrival is."""
        types, values, places = _distinct(sequence)
        copies = self._firsts[types] + np.arange(len(types)) - np.searchsorted(types, types)
        of_copies = np.append(np.zeros(self._firsts[-1]), self._heaviest)
        of_copies[copies] = values
        # If the divisor is not exact, rounding up keeps a bound above every allocation.
        weights = -(-self._amounts(self._owners, of_copies) // self._divisor)
        return self._copied(weights=weights.astype(float)), copies[places]

    def _amounts(
        self, types: Int[np.ndarray, " count"], values: Float[np.ndarray, " count"]
    ) -> Int[np.ndarray, " edges"]:
        """The weights of arrivals on all their edges, rounded as an allocator rounds them."""
        assert self._fine is not None
        weights = self._whole.edge_weights[edges_of(self._whole, types)]
        return in_whole_units(self._fine, weights * np.repeat(values, self._whole.degrees[types]))

    def _scored(self, sequence: Logged, bins: Int[np.ndarray, " arrivals"]) -> Outcome:
        whole, placed = self._whole, bins >= 0
        cells = whole.edge_types.astype(np.int64) * whole.bins + whole.edge_bins
        wanted = sequence.types[placed].astype(np.int64) * whole.bins + bins[placed]
        edges, gains = np.searchsorted(cells, wanted), np.zeros(len(bins), np.int64)
        if self._fine is None or sequence.values is None:
            unit, gains[placed] = whole._units.unit, whole._units.weights[edges]
        else:
            worth = whole.edge_weights[edges] * sequence.values[placed]
            unit, gains[placed] = self._fine._units.unit, in_whole_units(self._fine, worth)
        return Outcome(sum(gains.tolist()) * unit, len(edges), bins, as_values(gains, unit))


def _distinct(sequence: Logged) -> tuple[np.ndarray, np.ndarray, Int[np.ndarray, " arrivals"]]:
    """The distinct pairs of a type and a value, by rising type, and the pair of each arrival."""
    assert sequence.values is not None
    values, ranks = np.unique(sequence.values, return_inverse=True)
    count = max(len(values), 1)
    pairs, places = np.unique(sequence.types.astype(np.int64) * count + ranks, return_inverse=True)
    return pairs // count, values[pairs % count], places


def _bound(instance: Instance, types: Int[np.ndarray, " arrivals"]) -> Fraction:
    source = Source(instance, "iid", 0)
    column = padded(types.astype(np.int32), source.problem.host.steps, fill=NO_ARRIVAL)[:, None]
    earned = jax.device_get(source.optima(None, Arrivals(column)))  # type: ignore[arg-type]
    return int(earned.whole()[0, 0]) * source.unit
