"""Instances with too many types to list, whose arrivals draw their own neighbours.

A drawn family and its `listed()` form have the same optimum and the same best online value. Two
things can move a policy that follows f:

- The optimum of a drawn instance drops arrivals that are adjacent to every bin last. A listed one
  breaks those ties at random.
- A drawn arrival orders its neighbours at random, as a multitude of rare types would. A listed type
  has one order, so `adaptive` always pairs the same two of its bins.

`non-adaptive` counts arrivals by type, so it needs the listed form. `hard-integral` lists as n
types of rate 1 and one of rate n/e, rounded. `small-rates` lists as the paper's n² types of rate
1/n, up to n = 170.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.wording import counted
from jaxmatch.instances import checks
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS
from jaxmatch.instances.naming import Named, name_field
from jaxmatch.models.model import Model

MAX_LISTED_EDGES = 5_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DrawnInstance(Named):
    """Each arrival draws a degree, then that many distinct bins, uniformly.

    Every set of bins is a type, so the types of one degree are handled as one class.

    Attributes:
        bins: The number of bins, each of capacity 1.
        degrees: The degree of each class, rising. A degree of `bins` is adjacent to every bin.
        rates: Expected arrivals of each class in one sequence. They sum to the horizon.
        horizon: Arrivals in one sequence.
        notes: What was rescaled while building the instance.
        name: What plots call it: its family's spec, or what `with_name` set.
    """

    bins: int
    degrees: Int[np.ndarray, " classes"]
    rates: Float[np.ndarray, " classes"]
    horizon: int
    notes: tuple[str, ...] = ()
    _copies: int = 1  # Identical types that `listed` makes of each set of bins.
    name: str = name_field()

    # Drawn arrivals are all worth 1.
    weights: ClassVar[None] = None
    budgets: ClassVar[None] = None
    disposal: ClassVar[bool] = False
    schedule: ClassVar[None] = None
    _models: ClassVar[tuple[Model, ...]] = ()
    _rules: ClassVar[tuple[str, ...]] = ()
    _bound: ClassVar[None] = None
    _only_fills: ClassVar[bool] = True

    @classmethod
    def from_degrees(
        cls, bins: int, rates: Mapping[int, float], horizon: int | None = None
    ) -> DrawnInstance:
        """Build an instance from the total rate of each degree.

        Example:
            >>> jm.DrawnInstance.from_degrees(100, {2: 40, 3: 40}).horizon
            80
        """
        bins = whole_number("bins", bins, 1, LIMITS["bins"])
        rates = dict(rates)  # A Series would yield its values in the place of its labels.
        degrees = sorted(whole_number("A degree", degree, 1, bins) for degree in rates)
        labels = tuple(f"degree {degree}" for degree in degrees)
        values = [rates[degree] for degree in degrees]
        scaled, horizon, notes = checks.clean_rates(values, horizon, len(degrees), labels)
        return cls(bins, np.array(degrees), scaled, horizon, notes)

    @property
    def widest_partial_degree(self) -> int:
        """The largest degree of an arrival that is not adjacent to every bin."""
        return int(self.degrees[self.degrees < self.bins].max(initial=0))

    @property
    def _exact_shape(self) -> tuple[int, int]:
        return self.bins, self.widest_partial_degree

    @property
    def capacities(self) -> Int[np.ndarray, " bins"]:
        """Each bin holds one arrival."""
        return np.ones(self.bins, int)

    @property
    def has_capacities(self) -> bool:
        """Whether any bin has a capacity other than 1: never."""
        return False

    @property
    def bin_labels(self) -> tuple[str, ...]:
        """The name of each bin, which is its number."""
        return tuple(map(str, range(self.bins)))

    def with_horizon(self, horizon: int) -> DrawnInstance:
        """The same instance, with its rates rescaled to another horizon.

        Example:
            >>> jm.DrawnInstance.from_degrees(100, {2: 40, 3: 40}).with_horizon(10).rates.tolist()
            [5.0, 5.0]
        """
        rates, horizon, _ = checks.clean_rates(self.rates, horizon, len(self.rates))
        return dataclasses.replace(self, rates=rates, horizon=horizon, notes=())

    def listed(self) -> Instance:
        """The same instance with types for each set of bins. Only small ones fit.

        Example:
            >>> jm.DrawnInstance.from_degrees(4, {2: 6}).listed().types  # One for each pair.
            6
        """
        degrees = self.degrees.tolist()
        sizes = itertools.accumulate(_subsets(self.bins, degree) * degree for degree in degrees)
        if any(size * self._copies > MAX_LISTED_EDGES for size in sizes):
            raise InputError(
                f"Listing this instance of {counted(self.bins, 'bin')} takes over "
                f"{MAX_LISTED_EDGES:,} edges. Use fewer bins."
            )
        sets = [s for degree in degrees for s in itertools.combinations(range(self.bins), degree)]
        counts = [math.comb(self.bins, degree) for degree in degrees]
        edges = [(row, bin_) for row, members in enumerate(sets * self._copies) for bin_ in members]
        rates = np.tile(np.repeat(self.rates / counts, counts) / self._copies, self._copies)
        return Instance.from_edges(edges, rates, self.horizon, bins=self.bins).with_name(self.name)

    def __repr__(self) -> str:
        return f"DrawnInstance(bins={self.bins}, horizon={self.horizon})"


AnyInstance = Instance | DrawnInstance


def require_instance(instance: object) -> None:
    """Refuse anything that is not an instance."""
    if type(instance).__name__ == "Problem":
        raise InputError(
            "Got a Problem in the place of an instance, but this function runs on the host. Pass "
            "the instance, or use pure.statistics, pure.guided, pure.matching or pure.rollout."
        )
    if not isinstance(instance, AnyInstance):
        raise InputError(
            f"Got a {type(instance).__name__} in the place of an instance. "
            "Build one with read_instance, family or Instance.from_matrix."
        )


def require_listed(instance: object, user: str) -> None:
    """Refuse anything but an instance whose types are listed, on behalf of `user`."""
    require_instance(instance)
    if isinstance(instance, DrawnInstance):
        raise InputError(f"{user} needs a list of types. For a small size, use instance.listed().")


def _subsets(bins: int, degree: int) -> int:
    # Past 30 the count is far over any limit, and exact binomials of millions are slow.
    return math.comb(bins, min(degree, bins - degree, 30))
