"""The table of what a match costs, by time, duration and free places, and the choice of a bin."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import Table, narrowed, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.sizes import SizeClass, entries, padded
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced.returning.chains import Levels
from jaxmatch.policies.priced.returning.contest import GRID
from jaxmatch.policies.priced.returning.laws import SHORTEST, Durations
from jaxmatch.policies.priced.returning.passes import Model
from jaxmatch.policies.priced.returning.stages import TimedStages

SIZES = (
    (128, 12, 128, 12),
    (64, 12, 64, 10),
    (32, 8, 48, 8),
    (16, 8, 32, 6),
    (8, 6, 16, 6),
    (4, 4, 8, 4),
)
"""Levels, durations, and the fewest stages and passes. The first that `WORK` allows is taken."""
WORK = 2**24  # Offers that the passes visit, each way. That takes a few seconds.
STAGE_WORK = 3_000  # What a stage costs by itself, counted in offers.
MOST_STAGES = 256
MOST_PASSES = 24
KNOTS = 1024  # Above twice the stages, which the ends of periods and shifts may add up to.
NEVER = 1e30
MOST_CELLS = 2**22
SHARED_CELLS = 2**18  # Tables of up to so many cells on a small graph share one length.


class CostTable(NamedTuple):
    """What a match costs.

    Attributes:
        values: The costs by knot, duration and level, flattened.
        knots: The time of each knot, as a share of the steps. Padding lies beyond any arrival.
        paces: The share of the steps that passes after each knot, for each share of the span.
        knot_cells: The values from one knot to the next.
        duration_cells: Those from one duration to the next, or 0 if there is only one.
        lower: The first of the two durations between which each type lies.
        shares: How far the type is towards the second.
        means: Its mean duration, as a share of the span.
        offsets: Where each bin starts in `levels`.
        levels: The level for each bin and each number of free places.
    """

    values: Float[Table, " cells"]
    knots: Float[Table, " knots"]
    paces: Float[Table, " knots"]
    knot_cells: Int[Table, ""]
    duration_cells: Int[Table, ""]
    lower: Int[Table, " types"]
    shares: Float[Table, " types"]
    means: Float[Table, " types"]
    offsets: Int[Table, " bins"]
    levels: Int[Table, " places+bins"]

    @property
    def reads_sorted_weights(self) -> bool:
        """Counting a bin's free places is fastest if they are in order."""
        return True

    @classmethod
    def of(cls, instance: Instance, whole_steps: bool) -> "CostTable":
        """Solve the model of `instance`."""
        model, passes = _affordable(instance, whole_steps)
        durations, levels, stages = model.durations, model.levels, model.stages
        costs, knots = model.solved(passes), (stages.bounds - whole_steps) / instance.horizon
        table = cls(
            # The last knot is repeated, for arrivals that come at it or later.
            np.append(costs, costs[-1]).astype(np.float32),
            knots,
            np.diff(knots) / np.diff(stages.knots).clip(SHORTEST),
            np.array(costs[0].size),
            np.array(len(levels) * (len(durations.means) > 1)),
            durations.lower,
            durations.shares,
            stages.timeline.means.clip(SHORTEST, 1),
            offsets_of(instance.capacities + 1)[:-1],
            levels.nearest(),
        )
        return narrowed(table)

    def padded(self, sizes: SizeClass) -> "CostTable":
        cells = max(len(self.values), SHARED_CELLS * sizes.coarse)
        return self._replace(
            values=padded(self.values, entries(cells)),
            knots=padded(self.knots, KNOTS, fill=NEVER),
            paces=padded(self.paces, KNOTS, fill=1),
            lower=padded(self.lower, sizes.types),
            shares=padded(self.shares, sizes.types),
            means=padded(self.means, sizes.types, fill=1),
            offsets=padded(self.offsets, sizes.bins),
            levels=padded(self.levels, entries(sizes.bins * (sizes.held + 1))),
        )


def _affordable(instance: Instance, whole_steps: bool) -> tuple[Model, int]:
    """The finest model that is cheap enough, and its passes."""
    for most_levels, most_durations, fewest_stages, fewest_passes in SIZES:
        levels = Levels(instance.capacities, most_levels)
        durations = Durations.of(instance, most_durations)
        cells = len(levels) * len(durations.means)
        offers = np.minimum(instance.capacities, most_levels)[instance.edge_bins].sum()
        work = int(STAGE_WORK + offers + len(GRID) * instance.edges // 4 + cells)
        count = min(WORK // (work * fewest_passes), MOST_CELLS // cells, MOST_STAGES)
        if count >= min(fewest_stages, instance.horizon):
            break
    stages = TimedStages(instance, max(count, fewest_stages), whole_steps)
    passes = int(np.clip(WORK // (work * len(stages)), fewest_passes, MOST_PASSES))
    return Model(instance, stages, levels, durations), passes


def choose(table: CostTable, arrival: Arrival) -> Int[Array, ""]:
    """The free neighbour of largest weight less cost, unless that is negative."""
    knot = jnp.int32(0)
    for bit in reversed(range(KNOTS.bit_length() - 1)):
        knot = jnp.where(take(table.knots, knot + 2**bit) <= arrival.time, knot + 2**bit, knot)
    first, last = take(table.knots, knot), take(table.knots, knot + 1)
    # An arrival that will be gone before its stage ends is not concerned with the next.
    ramp = jnp.minimum(last - first, take(table.means, arrival.type) * take(table.paces, knot))
    along = jnp.clip(1 - (last - arrival.time) / ramp, 0, 1)
    start = knot * table.knot_cells + take(table.lower, arrival.type) * table.duration_cells
    chosen, best = arrival.best(_margin, table, start, along, take(table.shares, arrival.type))
    return jnp.where(best >= 0, chosen, -1)


def _margin(
    candidates: Candidates, table: CostTable, start: Array, along: Array, share: Array
) -> Array:
    """A cost lies `along` the way to the next knot, and `share` of that to the next duration."""

    def at_knot(cells: Array) -> Array:
        shorter, longer = table.values[cells], table.values[cells + table.duration_cells]
        return shorter + share * (longer - shorter)

    cells = start + table.levels[table.offsets[candidates.bins] + candidates.room]
    before, after = at_knot(cells), at_knot(cells + table.knot_cells)
    return candidates.gains - (before + along * (after - before))
