"""At each arrival, solve the LP of what is left, and take the option that it uses most.

The LP's demand is this arrival and those still expected. Losing the arrival is an option too.

It never disposes of an arrival.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.policies.priced.learning import Counts, Forecast, counted, forecast_of
from jaxmatch.policies.priced.simplex import TOLERANCE, Basis, Columns, solved

MAX_WORK = 2**25  # Padded rows² × arrivals.
JITTER = 1e-5  # Of a weight. Exact ties could make the simplex method cycle.


class Selector(NamedTuple):
    """The LP has a row for each type, bin and budget, and a column for each edge and row.

    Attributes:
        columns: The constraints.
        basis: That in which each type takes its heaviest edge.
        types: The type that each column serves, or -1.
        bins: The bin of each column, or -1.
        sources: Each row's kind (demand, room or budget) and its type or bin.
        scales: What that amount is multiplied by.
        forecast: The expected arrivals.
        horizon: The number of steps.
        present: The share of the horizon that the present arrival uses up.
    """

    columns: Columns
    basis: Basis
    types: Int[Table, " columns"]
    bins: Int[Table, " columns"]
    sources: Int[Table, "rows 2"]
    scales: Float[Table, " rows"]
    forecast: Forecast
    horizon: Int[Table, ""]
    present: Float[Table, ""]


def prepare(briefing: Briefing) -> Selector:
    instance = briefing.instance
    types, bins, weights = instance.edge_types, instance.edge_bins, instance.edge_weights
    heaviest = weights.max() if weights.any() else 1.0
    counts = [instance.types, instance.bins, instance.bins * (instance.budgets is not None)]
    kinds, rows = np.repeat(np.arange(3), counts), np.arange(sum(counts))
    spends = weights / heaviest * (counts[2] > 0)
    places = np.stack([types, counts[0] + bins, counts[0] + counts[2] + bins])
    values = np.stack([np.ones(len(bins)), np.ones(len(bins)), spends])
    worth = weights / heaviest * (1 + JITTER * briefing.rng().random(len(weights)))
    best = np.lexsort((worth, types))[instance.matrix.indptr[1:][instance.degrees > 0] - 1]
    duals, basic, inverse = np.zeros(len(rows)), len(bins) + rows, np.eye(len(rows))
    duals[types[best]], basic[types[best]] = worth[best], best
    np.subtract.at(inverse, (types[best], places[1:, best]), values[1:, best])
    return Selector(
        Columns(
            np.hstack([places, np.tile(rows, (3, 1))]),
            np.hstack([values, np.outer([1, 0, 0], np.ones(len(rows)))]),
        ),
        Basis(basic, inverse, np.append(duals[types] - worth, duals)),
        types=np.append(types, np.where(kinds == 0, rows, -1)),
        bins=np.append(bins, np.full(len(rows), -1)),
        sources=np.stack([kinds, np.concatenate([np.arange(count) for count in counts])], axis=1),
        scales=np.where(kinds == 2, 1 / heaviest, 1),
        forecast=forecast_of(instance, certain=briefing.arrivals == "shuffled"),
        horizon=np.array(instance.horizon),
        present=np.array((briefing.arrivals != "poisson") / instance.horizon),
    )


def pad(tables: Selector, sizes: SizeClass) -> Selector:
    tables = jax.tree.map(np.asarray, tables)
    rows = _rows(sizes, bool((tables.sources[:, 0] == 2).any()))
    columns, (basic, inverse, costs) = sizes.edges + rows, tables.basis
    return tables._replace(
        columns=Columns(*(padded(part, 3, columns) for part in tables.columns)),
        basis=Basis(
            padded(basic, rows, fill=columns - 1),
            padded(inverse, rows, rows),
            padded(costs, columns),
        ),
        types=padded(tables.types, columns, fill=-1),
        bins=padded(tables.bins, columns, fill=-1),
        sources=padded(tables.sources, rows),
        scales=padded(tables.scales, rows),
        forecast=tables.forecast.padded(sizes),
    )


def start(tables: Selector, key: Array) -> tuple[Basis, Counts]:
    return jax.tree.map(jnp.asarray, tables.basis), tables.forecast.no_counts()


def step(
    tables: Selector, state: tuple[Basis, Counts], arrival: Arrival
) -> tuple[tuple[Basis, Counts], Array]:
    tables, counts = jax.tree.map(jnp.asarray, tables), counted(state[1], arrival)
    demand = tables.forecast.to_come(counts, arrival.time + tables.present).at[arrival.type].add(1)
    room = (arrival.room * arrival.free_bins).astype(jnp.float32)
    kinds, items = tables.sources.T
    amounts = jnp.where(kinds == 0, demand[items], room[items])
    amounts = jnp.where(kinds == 2, jnp.minimum(arrival.budgets[items], 3e38), amounts)
    # No row can use more than there are arrivals, and a larger limit would swamp the others.
    limits = jnp.minimum(amounts * tables.scales, 2 * tables.horizon.astype(jnp.float32))
    basis, flows = solved(tables.columns, state[0], limits)
    bins = tables.bins[basis.columns]
    options = (tables.types[basis.columns] == arrival.type) & (arrival.is_free(bins) | (bins < 0))
    flows = jnp.where(options, flows + TOLERANCE * (bins >= 0), -1)
    return (basis, counts), jnp.where(options.any(), bins[flows.argmax()], -1)


def _rows(sizes: SizeClass, budgets: bool) -> int:
    return sizes.types + sizes.bins * (1 + budgets)


class WorkLimited(Policy):
    """It refuses by size, before any other policy of the run is prepared."""

    def refusal(self, instance: AnyInstance) -> str | None:
        if isinstance(instance, DrawnInstance):
            return super().refusal(instance)
        rows = _rows(size_class([instance]), instance.budgets is not None)
        if rows**2 * instance.horizon <= MAX_WORK:
            return None
        return (
            f"it solves an LP of {rows:,} rows at each of {instance.horizon:,} arrivals, and the "
            f"limit on rows² × arrivals is {MAX_WORK:,} (mean-field has no such limit)"
        )


POLICY = WorkLimited(
    "bayes-selector",
    step,
    start,
    prepare,
    axes=pad,
    takes_drawn=False,
    summary="Solves the LP of what is left at each arrival, and takes its most used option.",
    citation="Vera and Banerjee 2021",
)
