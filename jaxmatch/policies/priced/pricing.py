"""Solving the model of `mean-field` before the first arrival, and planning its refreshes."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, narrowed
from jaxmatch.engine.problem import size_class
from jaxmatch.engine.sizes import SizeClass, padded
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced.curves import Curves, Demand, demand_of, drawn
from jaxmatch.policies.priced.fluid import Edges, Fluid
from jaxmatch.policies.priced.levels import LARGE, Ladders, Moves, ladders_of, moves_of
from jaxmatch.policies.priced.passes import Market, Outlook, revalued
from jaxmatch.policies.priced.prices import NEVER, STAGES, Large, Prices, pad
from jaxmatch.policies.priced.stages import Stages, stages_of
from jaxmatch.runtime.programs import program

SIZES = ((8, STAGES, 16), (4, 16, 12), (2, 8, 8))
"""Levels, stages and first passes. The first that stays within `FIRST_VISITS` is taken.

With fewer than a few stages for each level, the passes are unstable.
"""
FIRST_VISITS = 2**24
MOST_VISITS = 2**26  # Of any later round.
SETTLED = 0.01  # The share by which a further pass may still move the values.
VISITS = 6_000  # Edges at each stage that one sequence's refreshes visit, up to `FEW_BINS`.
FEW_BINS = 16
MOST_BINS = 50  # Past these, nothing refreshes unless it is asked to.
DEEP = 4
"""Past this capacity a small change of price moves many arrivals, and so refreshes are gentle.

If the passes do not settle, such bins are priced by curves instead.
"""
POOLED = 8  # The refreshes of those curves. Others gain little, since they know every stock.
FLUID_TURNS, COOLING_TURNS = 400, 200


class Round(NamedTuple):
    """A try at making the passes settle, and how sequences refresh if it is the last.

    Attributes:
        passes: Its passes, as a multiple of the first round's.
        first_inertia: How much the old values count in them.
        inertia: The same, in a refresh.
        refreshes: A factor on the refreshes that are worth their time.
    """

    passes: int
    first_inertia: float
    inertia: float
    refreshes: int


ROUNDS = (Round(1, 0.7, 0.3, 1), Round(2, 1.75, 3, 2), Round(4, 4.4, 6, 8), Round(8, 11, 10, 16))
"""Bins that are nearly interchangeable all change their prices at once, and overshoot.

They need smaller steps. They also fill together, which the model cannot see without refreshing.
"""


class Refreshes(NamedTuple):
    """How many refreshes of a sequence are worth their time."""

    values: int
    curves: int


def first_prices(
    instance: Instance, whole_steps: bool, most_places: int
) -> tuple[Prices, Refreshes]:
    """Tables that never refresh, in which a bin of over `most_places` is large."""
    sizes, arrivals = size_class([instance]), instance.horizon
    for most_levels, count, passes in SIZES:
        ladders, levels = ladders_of(
            instance, most_levels, most_places, arrivals if whole_steps else 2 * arrivals + 8
        )
        if instance.edges * max(levels.max(), 1) * count * passes <= FIRST_VISITS:
            break
    large, margins = None, instance.edge_weights
    if (levels == LARGE).any():
        if instance.budgets is not None and instance.bins > FEW_BINS:
            # On levels, a small budget breaks even with the large ones and waits too long, unless
            # it is refreshed.
            levels = np.where(ladders.worth > 0, LARGE, levels)
        demand = demand_of(instance, ladders, levels == LARGE, whole_steps)
        large = _first_curves(demand, ladders, sizes)
        margins = margins - np.asarray(
            demand.edges.match_uses * large.curves.duals[instance.edge_bins]
        )
    market = _empty_market(ladders)
    if large is None or levels.max() > 0:
        moves = moves_of(instance, ladders, levels, margins)
        stages = stages_of(instance, count, whole_steps)
        market = Market(ladders, moves, stages, instance.edge_types, instance.edge_bins)
    tables = narrowed(
        Prices(
            market,
            values=np.zeros((market.stages.total + 1, market.moves.gains.shape[1], instance.bins)),
            factors=np.ones(instance.types),
            every=NEVER,
            passes=np.array(1),
            present=np.array(whole_steps / arrivals),
            inertia=np.array(0.0),
            large=large,
        )
    )
    if not market.bins.size:
        return tables, Refreshes(0, 0)
    values, last, has_settled = _settled(tables, levels, passes, sizes)
    deep = (levels > DEEP) & (instance.capacities > DEEP)
    if not has_settled and (deep & (ladders.worth == 0)).any():
        tables, refreshes = first_prices(instance, whole_steps, DEEP)
        return tables, refreshes._replace(curves=POOLED * (instance.bins <= FEW_BINS))
    inertia = np.array(max(last.inertia, ROUNDS[1].inertia * deep.any()), np.float32)
    refreshes = Refreshes(_affordable(market, last.refreshes), 0)
    return tables._replace(values=values, inertia=inertia), refreshes


def _empty_market(ladders: Ladders) -> Market:
    """The market of an instance whose bins are all large: one stage, and no edge."""
    no_edges = np.zeros(0, int)
    moves = Moves(np.zeros((0, 1)), np.zeros((0, 1), int), np.zeros((0, 1)))
    stages = Stages(
        np.array(1), np.array([0.0, 1.0]), np.zeros((1, 2), int), np.ones(1), no_edges, np.zeros(0)
    )
    return Market(ladders, moves, stages, no_edges, no_edges)


def _settled(
    tables: Prices, levels: Int[np.ndarray, " bins"], passes: int, sizes: SizeClass
) -> tuple[Float[np.ndarray, "stages+1 levels bins"], Round, bool]:
    """The small bins' values after some rounds, the last of those, and whether they settled."""
    model = pad(tables._replace(every=np.array(1, np.int32), large=None), sizes)
    stocks = padded(np.where(levels == LARGE, 1, tables.market.ladders.top), sizes.bins)
    small = np.flatnonzero(levels != LARGE)

    def after(values: Table, passes: int, inertia: float) -> np.ndarray:
        settings: Any = narrowed({"passes": passes, "inertia": float(inertia)})
        inputs = model._replace(values=values, **settings)
        return np.asarray(_passed(inputs, stocks, quick=sizes.coarse))

    visits = tables.market.moves.gains.size * int(tables.market.stages.total) * passes
    values = model.values
    for last in ROUNDS:
        values = after(values, passes * last.passes, last.first_inertia)
        change = np.abs(after(values, 1, 0) - values)[..., small]
        has_settled = change.sum(dtype=float) <= SETTLED * values[..., small].sum(dtype=float)
        if has_settled or 2 * visits * last.passes > MOST_VISITS:
            break
    return _cut_to(values, tables.values), last, bool(has_settled)


def _affordable(market: Market, factor: int) -> int:
    """How many refreshes are worth their time. Among many bins, the state of one tells little."""
    # On average half of the stages are still to come. Levels share much of their work.
    visits = math.sqrt(market.moves.gains.shape[1]) * max(np.diff(market.stages.spans).sum(), 1) / 2
    bins = len(market.ladders.top)
    return int(factor * VISITS * min(FEW_BINS / bins, 1) ** 2 / visits) * (bins <= MOST_BINS)


def _first_curves(demand: Demand, ladders: Ladders, sizes: SizeClass) -> Large:
    stocks = padded(narrowed(ladders.top), sizes.bins)
    solved = _solved_fluid(demand.padded(sizes), stocks, quick=sizes.coarse)
    edges, curves = jax.tree.map(_cut_to, solved, (demand.edges, Curves.blank(demand)))
    return Large(demand._replace(edges=edges), curves, NEVER)


def _cut_to(array: Table, like: Table) -> np.ndarray:
    return np.asarray(array)[tuple(map(slice, like.shape))]


@program()
def _passed(tables: Prices, stocks: Float[Table, " bins"]) -> Float[Array, "stages+1 levels bins"]:
    shared = tables.market, tables.passes, tables.inertia, tables.block
    return revalued(shared, tables.values, Outlook(jnp.float32(0), stocks, tables.factors))


@program()
def _solved_fluid(demand: Demand, stocks: Float[Table, " bins"]) -> tuple[Edges, Curves]:
    """It is solved twice, since a type's heaviest edge may lead to a bin that it seldom gets."""
    rates = demand.forecast.after(0)

    def solve(turn: Array, state: tuple[Edges, Any, Any]) -> tuple[Edges, Any, Any]:
        edges = state[0]._replace(usual=state[1])
        fluid = Fluid(edges, rates, stocks)
        duals = fluid.solved(jnp.zeros_like(stocks), FLUID_TURNS, COOLING_TURNS)
        return edges, fluid.usual_gains(duals), duals

    edges, _, duals = lax.fori_loop(0, 2, solve, (demand.edges, demand.edges.usual, stocks))
    blank, whole = Curves.blank(demand)._replace(duals=duals), (jnp.float32(0), jnp.float32(1))
    return edges, drawn(demand, Fluid(edges, rates, stocks), blank, whole, jnp.ones_like(rates))
