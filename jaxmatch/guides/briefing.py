"""What a policy may know before the first arrival."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.source import Source
from jaxmatch.guides.statistics import Statistics, default_samples, edge_statistics, matched_shares
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.limits import MAX_SAMPLES

Value = TypeVar("Value")


class Briefing:
    """The argument of a policy's `prepare`. Costly parts are computed once, on first use.

    Attributes:
        instance: The instance, with the rates that the policy is told.
        arrivals: The arrival model, "iid" or "poisson".

    Example:
        >>> def prepare(briefing):
        ...     return briefing.rng().permutation(briefing.instance.bins)
        >>> def step(ranks, state, arrival):
        ...     return state, arrival.cheapest_free(ranks)
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.make_plan(graph, jm.Policy("one-order", step, prepare=prepare))
        Plan('one-order', Instance(types=2, bins=2, edges=3, horizon=2))
    """

    def __init__(
        self, source: Source, stat_samples: int | None, progress: bool | None = False
    ) -> None:
        self.instance: Any = source.instance
        self.arrivals = source.model
        self._source = source
        if stat_samples is None:
            stat_samples = default_samples(source.instance)
        self._stat_samples = whole_number("stat_samples", stat_samples, 1, MAX_SAMPLES)
        self._progress = progress
        self._computed: dict[object, Any] = {}

    @property
    def statistics(self) -> Statistics:
        """f, from sequences that no policy is evaluated on."""
        require_listed(self.instance, "A policy that reads the statistics")
        return self._sampled(edge_statistics)

    def rng(self) -> np.random.Generator:
        """A generator for preparation. Every call starts the same stream."""
        return np.random.default_rng([self._source.seed, Purpose.PREPARATION])

    @property
    def _matched_shares(self) -> Float[np.ndarray, " classes"]:
        """f of a drawn instance."""
        return self._sampled(matched_shares)

    def _once(self, key: object, compute: Callable[[], Value]) -> Value:
        """Share a costly result among the policies of one run."""
        if key not in self._computed:
            self._computed[key] = compute()
        return self._computed[key]

    def _sampled(self, estimate: Callable[[Source, int, bool | None], Value]) -> Value:
        return self._once(
            estimate, lambda: estimate(self._source, self._stat_samples, self._progress)
        )
