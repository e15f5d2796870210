"""The optimum of drawn arrivals: this file builds each sequence's graph, and `paths.py` matches it.

Each arrival is a row of bins, or a tree of rows if it has many neighbours. Arrivals adjacent to
every bin stay out of the search, since they can take whichever bins it leaves. Arrivals and their
neighbours come in random order, so ties need no further randomness.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxmatch.engine import columns
from jaxmatch.engine.arrays import Table, materialised, static
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.arrivals.sampling import Drawn
from jaxmatch.engine.choice import separate_group
from jaxmatch.engine.offline.drawn.paths import NOBODY, maximum_matching
from jaxmatch.instances.drawn import DrawnInstance
from jaxmatch.runtime.batches import Footprint

ROW = 8  # The slots in a row, when arrivals are split.
NARROW = 32  # Arrivals with at most this many neighbours are matched before the others.
ROWS_AT_ONCE = 256
BINS_PER_LANE, FEWEST_LANES, MOST_LANES = 128, 8, 512


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DrawnSolver:
    """The true number of bins, and the padded numbers of bins, steps and extra rows.

    Extra rows hold the neighbours that do not fit an arrival's own row. If there are none, all of
    an arrival's neighbours are in its `Drawn.head`.
    """

    bin_count: Int[Table, ""]
    bins: int = static()
    steps: int = static()
    extra: int = static()

    @property
    def footprint(self) -> Footprint:
        solving = 128 * (self.steps + self.extra) + 16 * self.bins
        return Footprint(40 * self.steps, solving, separate_group((self.steps + self.bins) // 4))

    def matched(self, drawn: Drawn) -> Bool[Array, "steps sequences"]:
        """Which arrivals a maximum matching places."""
        steps, sequences = drawn.degree.shape
        universal = drawn.degree == self.bin_count
        link = jnp.broadcast_to(columns.row_numbers(self.extra), (self.extra, sequences))
        owners = jnp.pad(steps + link, ((self.bins, 0), (0, 0)), constant_values=NOBODY)
        neighbours, waiting = self.rows(drawn), (drawn.degree > 0) & ~universal

        # Search trees share no bin, so those of high-degree arrivals would block the others.
        def stage(wide: Array, owners: Array) -> Array:
            roots = waiting & ((drawn.degree > NARROW) == wide)
            return maximum_matching(neighbours, owners, roots, self._lanes())

        owners = lax.fori_loop(np.int32(0), np.int32(2 if self.extra else 1), stage, owners)
        placed = columns.count(jnp.minimum(owners, steps), steps)
        turns = columns.running_sums(universal.astype(jnp.int32))
        return (placed > 0) | universal & (turns <= self.bin_count - placed.sum(axis=0))

    def rows(self, drawn: Drawn) -> Int[Array, "rows width sequences"]:
        """The bins in each step's row, each extra row and a spare row. Unused slots come last."""
        drawn = drawn._replace(degree=jnp.where(drawn.degree == self.bin_count, 0, drawn.degree))
        if self.extra:
            return self._split(drawn)
        places = columns.row_numbers(drawn.head.shape[1])
        neighbours = jnp.where(places < drawn.degree[:, None], drawn.head, self.bins)
        return jnp.pad(neighbours, ((0, 1), (0, 0), (0, 0)), constant_values=self.bins)

    def _lanes(self) -> Bool[Array, "lanes 1"]:
        """The lanes that the search uses. The true size decides, so padding changes no result."""
        lanes = min(max(self.bins // BINS_PER_LANE, FEWEST_LANES), MOST_LANES)
        open_ = jnp.maximum(self.bin_count // BINS_PER_LANE, FEWEST_LANES)
        return columns.row_numbers(lanes) < open_

    def _split(self, drawn: Drawn) -> Int[Array, "rows width sequences"]:
        """Split each arrival into a tree of rows, whose root has the number of its step.

        An extra row starts out matched to a dummy bin, which its parent also lists. The parent can
        take that bin only if the row finds another. So the tree holds one real bin if its root is
        matched, and none otherwise.
        """
        steps, sequences = drawn.degree.shape
        each = jnp.asarray(_extra_rows(drawn.degree))
        ends = columns.running_sums(each)
        rows, spare = steps + self.extra, self.bins + self.extra
        later = columns.running_sums(columns.count(jnp.minimum(ends, self.extra), self.extra))
        own = jnp.broadcast_to(columns.row_numbers(steps), each.shape)
        arrivals = jnp.concatenate([own, jnp.minimum(later, steps - 1)])
        at_once, slots = min(ROWS_AT_ONCE, rows), columns.row_numbers(ROW)[:, None]

        def fill(block: Array, table: Array) -> Array:
            start = jnp.minimum(block * at_once, rows - at_once)
            row = start + columns.row_numbers(at_once)
            arrival = lax.dynamic_slice_in_dim(arrivals, start, at_once)
            degree, links, end, *seed = (
                materialised(columns.read(part, arrival))
                for part in (drawn.degree, each, ends, *drawn.seed)
            )
            # Number the slots of the arrival's rows, skipping each extra row's first, which holds
            # its own dummy bin. The first `links` slots hold dummy bins, and the rest real ones.
            first = end - links
            slot = jnp.where(row < steps, 0, row - steps - first + 1) * (ROW - 1) + slots
            real = shuffled_bins((seed[0], seed[1]), jnp.maximum(slot - links, 0), self.bin_count)
            bins = jnp.where(slot - links < degree, real, spare)
            bins = jnp.where(slot < links, jnp.minimum(self.bins + first + slot, spare), bins)
            bins = jnp.where((row >= steps) & (slots == 0), self.bins + row - steps, bins)
            return lax.dynamic_update_slice_in_dim(table, jnp.moveaxis(bins, 0, 1), start, 0)

        blocks = (steps + jnp.minimum(ends[-1].max(), self.extra) + at_once - 1) // at_once
        return lax.fori_loop(
            np.int32(0), blocks, fill, jnp.full((rows + 1, ROW, sequences), spare, jnp.int32)
        )


def extra_rows(instance: DrawnInstance) -> int:
    """A number of extra rows that a sequence exceeds with a probability below 1e-17.

    This is Chernoff's bound, which holds for a fixed number of arrivals and for a Poisson one.
    """
    each = np.asarray(_extra_rows(instance.degrees * (instance.degrees < instance.bins)))
    if not each.any():
        return 0
    slopes = np.geomspace(1e-4, 20, 40) / each.max()
    return math.ceil(
        min((np.expm1(slope * each) @ instance.rates + 40) / slope for slope in slopes)
    )


def _extra_rows(degree: Table) -> Table:
    """The extra rows for an arrival. Each adds `ROW` slots, and its dummy bin takes up two."""
    return (degree - 3) // (ROW - 2) * (degree > ROW)
