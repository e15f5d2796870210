"""The statistics f: how often the offline optimum uses each edge."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int, Real

from jaxmatch.common.errors import whole_number
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.segments import HostSegments
from jaxmatch.guides.source import Source
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import MAX_SAMPLES
from jaxmatch.runtime import backend
from jaxmatch.runtime.batches import run_batches
from jaxmatch.views.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SAMPLES = 10_000
DEFAULT_ARRIVALS = 50_000_000
"""The default cap on sequences × horizon. Long sequences need fewer samples to estimate f."""
DEFAULT_DRAWN_ARRIVALS = 10_000_000


def default_samples(instance: AnyInstance) -> int:
    """10,000 sequences, or as many as hold the default number of arrivals, and at least 32."""
    arrivals = DEFAULT_DRAWN_ARRIVALS if isinstance(instance, DrawnInstance) else DEFAULT_ARRIVALS
    return min(DEFAULT_SAMPLES, max(32, arrivals // instance.horizon))


@dataclasses.dataclass(frozen=True, eq=False)
class Statistics:
    """A fractional matching: no type exceeds its rate, and no bin its capacity.

    Attributes:
        instance: The instance, whose edge order `values` follows.
        values: The expected number of arrivals that the optimum sends along each edge.
        samples: The number of sequences behind the estimate.
    """

    instance: Instance
    values: Float[np.ndarray, " edges"] = dataclasses.field(repr=False)
    samples: int

    @property
    def matrix(self) -> sp.csr_array:
        """f, with types as rows and bins as columns."""
        graph = self.instance.matrix
        return sp.csr_array((self.values, graph.indices, graph.indptr), graph.shape, copy=True)

    @property
    def type_totals(self) -> Float[np.ndarray, " types"]:
        """f_y: the expected number of matched arrivals of each type."""
        return np.bincount(self.instance.edge_types, self.values, self.instance.types)

    @property
    def bin_totals(self) -> Float[np.ndarray, " bins"]:
        """f_z: the expected load of each bin."""
        return np.bincount(self.instance.edge_bins, self.values, self.instance.bins)

    def to_dict(self) -> dict[tuple[str, str], float]:
        """f by type label and bin label."""
        instance = self.instance
        edges = zip(instance.edge_types, instance.edge_bins, self.values.tolist(), strict=True)
        return {(instance.type_labels[y], instance.bin_labels[z]): f for y, z, f in edges}

    def to_frame(self) -> pd.DataFrame:
        """f as a table with the columns `type`, `bin` and `f`, and a row for every edge."""
        import pandas as pd

        instance = self.instance
        types = np.array(instance.type_labels, object)[instance.edge_types]
        bins = np.array(instance.bin_labels, object)[instance.edge_bins]
        return pd.DataFrame({"type": types, "bin": bins, "f": self.values})


def statistics(
    instance: Instance,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    *,
    arrivals: str = "iid",
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Statistics:
    """Estimate f, the expected number of arrivals that the offline optimum puts on each edge.

    It averages `samples` optima, with ties broken at random. This is the f that `simulate` gives
    its policies under the same seed and `stat_samples`.

    Example:
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> f = jm.statistics(instance, samples=1000)
        >>> f.matrix.toarray().round(2).tolist()
        [[0.26, 0.74], [0.73, 0.0]]
        >>> round(f.to_dict()["1", "0"], 2), f.to_frame().columns.tolist()
        (0.73, ['type', 'bin', 'f'])
    """
    require_listed(instance, "statistics")
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    return edge_statistics(Source(instance, arrivals, seed, batch_size), samples, progress)


def edge_statistics(source: Source, samples: int, progress: bool | None) -> Statistics:
    """Estimate f on a listed instance."""
    instance = source.instance
    assert isinstance(instance, Instance)
    uses = _count_uses(source, samples, progress)[: instance.edges]
    return Statistics(instance, _repaired(instance, uses, samples), samples)


def matched_shares(
    source: Source, samples: int, progress: bool | None
) -> Float[np.ndarray, " classes"]:
    """f of a drawn instance: the share of each class that the optimum matches.

    By symmetry a type spreads that share evenly over its neighbours. Classes above degree 16 are
    rare, so they are pooled by octave. One that never came counts as always matched.
    """
    instance = source.instance
    assert isinstance(instance, DrawnInstance)
    degrees = instance.degrees
    pools = np.where(degrees <= 16, degrees, 16 + np.log2(degrees).astype(int))
    pools[degrees == instance.bins] = 0
    counts = _count_uses(source, samples, progress)[:, : len(pools)]
    matched, came = (np.bincount(pools, row) for row in counts)
    return np.where(came > 0, matched / np.maximum(came, 1), 1.0)[pools]


def _count_uses(source: Source, samples: int, progress: bool | None) -> Int[np.ndarray, "..."]:
    def count(device: Any, start: int, stop: int) -> tuple[Any, int]:
        arrivals = source.sample(device, Purpose.STATISTICS, start, stop, size)
        return source.uses(device, arrivals, start), stop - start

    total = np.zeros((), np.int64)
    chosen = source.uses_backend(samples)
    with backend.using(chosen), progress_bar("Statistics", samples, progress) as advance:
        size = source.batch_size(samples)
        for uses, done in run_batches(count, 0, samples, size, source.footprint()):
            total = total + uses.astype(np.int64)
            advance(done)
    return total


def within_rates(
    by_type: Any, uses: Real[Table, " edges"], rates: Float[Table, " types"], samples: int
) -> Float[Table, " edges"]:
    """f from the `uses` of each edge, which `by_type` cuts into segments.

    Types that came more often than their rate, by sampling noise, are scaled down.
    """
    factors = by_type.xp.minimum(1, rates * samples / by_type.xp.maximum(by_type.totals(uses), 1))
    return uses * factors[by_type.owners] / samples


def _repaired(
    instance: Instance, uses: Int[np.ndarray, " edges"], samples: int
) -> Float[np.ndarray, " edges"]:
    """f from the counts, scaled down where sampling noise put a type above its rate."""
    by_type, allowed = HostSegments(instance.matrix.indptr), instance.rates * samples
    # Whole counts stay whole where they can: that keeps the decomposition short.
    kept = np.minimum(by_type.totals(uses), np.ceil(allowed - 1e-9 * allowed)).astype(np.int64)
    whole = by_type.apportion(uses.astype(float), kept)
    return np.asarray(within_rates(by_type, whole, instance.rates, samples))
