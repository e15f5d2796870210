"""The price of a large bin, as a curve over its stock at each of some moments.

The last of s places is worth the s-th largest value among the arrivals still to come, where an
arrival's value to a bin is its gain less the margin that another bin would give it. With N(v) the
arrivals of value v or more, that is the integral over v of P(N(v) ≥ s). The fluid model gives the
mean and variance of N(v). The curve is kept at stocks around the one that the bin is expected to
need, so a bin of a million places costs no more than a bin of ten.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, narrowed, take
from jaxmatch.engine.batched import largest_in_batch, over_sequences
from jaxmatch.engine.sizes import SizeClass, padded, power_of_two
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced.bid_price import SHADE
from jaxmatch.policies.priced.fluid import TINY, ByBin, ByType, Edges, Fluid
from jaxmatch.policies.priced.learning import SPANS, Forecast, forecast_of
from jaxmatch.policies.priced.levels import Ladders
from jaxmatch.policies.priced.passes import MAX_CELLS, Outlook
from jaxmatch.policies.priced.stages import interval_at

KNOTS = 24
NODES = 25
SPACING = 0.45
"""Between nodes, in standard deviations of the demand. Away from the middle the gaps grow."""
CELLS = 10  # Of the integral, on each side of the fluid price.
REFRESH_TURNS = 16
RAREST = 1e-9  # The least chance of success that the fluid model tells apart.
TOGETHER = 2
"""How far the prices of a bin's rivals move with its own: in temperatures, times √(tied bins).

Bins that share their arrivals fill together. With the rivals' prices fixed, a curve would be too
flat, and a type that just breaks even would be refused until much of the stock had been wasted.
"""

Span = tuple[Float[Array, "*sequences"], Float[Array, "*sequences"]]
"""A first and a last time."""


class Demand(NamedTuple):
    """An instance as the curves see it.

    Attributes:
        edges: The graph.
        forecast: The arrivals expected over time.
        times: The moment of each curve. The last is 1, and so is any padding.
        large: Which bins are priced by their curves.
        steps: The horizon, which caps the arrivals. It is infinite if their number is random.
    """

    edges: Edges
    forecast: Forecast
    times: Float[Table, " knots"]
    large: Bool[Table, " bins"]
    steps: Float[Table, ""]

    def locate(self, time: Any) -> tuple[Int[Array, ""], Float[Array, ""]]:
        """The knot before `time`, and the share of the way to the next."""
        return interval_at(self.times, self.times[1:] < 1, time)

    def padded(self, sizes: SizeClass) -> "Demand":
        """The spare edges are spread over the types and bins, which keeps ordered sums short."""
        forecast, spare = self.forecast.padded(sizes), np.arange(sizes.edges - len(self.edges[0]))
        ends = spare % sizes.types, spare % sizes.bins, 0 * spare, *[0 * spare + 1] * 3
        edges = (
            None if own is None else np.append(own, more.astype(own.dtype))
            for own, more in zip(self.edges, ends, strict=True)
        )
        spans = SPANS if sizes.stacked else len(forecast.expected)
        times = padded(self.times, KNOTS + spans, fill=1)
        return Demand(
            Edges._make(edges), forecast, times, padded(self.large, sizes.bins), self.steps
        )


NO_DEMAND = narrowed(
    Demand(
        Edges(np.zeros(0, int), np.zeros(0, int), *np.zeros((3, 0))),
        Forecast(np.array([0.0, 1.0]), np.ones((1, 1)), np.array(False)),
        np.array([0.0, 1.0]),
        np.zeros(0, bool),
        np.array(1.0),
    )
)
"""What stands in a stack for an instance that has no large bin."""


class Curves(NamedTuple):
    """The fluid prices, the stock that each bin is expected to need, and the prices around it."""

    duals: ByBin
    needs: Float[Table, "knots bins"]
    prices: Float[Table, "knots bins nodes"]

    @classmethod
    def blank(cls, demand: Demand) -> "Curves":
        """Curves of the right shape, on which every price is 0."""
        knots, bins = len(demand.times), len(demand.large)
        shapes = (bins,), (knots, bins), (knots, bins, NODES)
        return cls(*(np.zeros(shape, np.float32) for shape in shapes))


def demand_of(
    instance: Instance, ladders: Ladders, large: Bool[np.ndarray, " bins"], whole_steps: bool
) -> Demand:
    """The graph and the forecast, with the times (knots) at which a curve will be drawn.

    Prices change fastest near the end of the horizon, so the time that is left falls by a fixed
    factor from knot to knot. The end of each period is a knot too.
    """
    bins, gains, forecast = instance.edge_bins, instance.edge_weights, forecast_of(instance)
    worth = ladders.worth[bins]
    uses = np.divide(gains, worth, out=np.ones_like(gains), where=(worth > 0) & (gains > 0))
    if instance.disposal:  # In the end a bin of one place keeps one arrival, whatever its weight.
        uses = np.where(worth > 0, ladders.top[bins], 1)
    chances = instance._edge_chances
    left = np.geomspace(1, 1 / (max(instance.horizon * chances.max(initial=0), 1) + 1), KNOTS)
    times = np.union1d((1 - left).astype(np.float32), forecast.bounds.astype(np.float32))
    steps = np.array(instance.horizon if whole_steps else np.inf, float)
    types, gains, heaviest = instance.edge_types, gains * chances, np.zeros(instance.types)
    np.maximum.at(heaviest, types, gains)
    # An edge that never succeeds gains 0, which closes it. Its use must still be positive.
    tries = 1 / np.maximum(chances, RAREST)
    edges = Edges(types, bins, gains, uses / tries, heaviest[types])
    if instance.chances is not None:
        edges = edges._replace(tries=tries)
    return narrowed(Demand(edges, forecast, times, large, steps))


def drawn(
    demand: Demand,
    fluid: Fluid,
    curves: Curves,
    span: Span,
    factors: ByType,
    doubts: ByType | None = None,
) -> Curves:
    """`curves`, drawn anew around their `duals` over a `span` of time, at rates times `factors`.

    `doubts` are the relative variances of those rates.
    """
    edges, duals = demand.edges, curves.duals
    scale = fluid.demand(duals, fluid.temperatures)[1]
    dearest = _dearest(fluid, duals, scale)
    bounds = _cells(jnp.minimum(duals, dearest), scale, dearest)
    affords, wins = _chances(fluid, duals, bounds)
    # Bins that tie for a type share it evenly and not at random, so each is steadier for it.
    portion = wins * edges.uses[:, None]
    carried = fluid.shares(duals, fluid.temperatures) * edges.uses
    means, squares = affords * portion, affords * portion**2
    first, last = demand.locate(span[0])[0], demand.locate(span[1])[0] + 1

    def draw(turn: Array, curves: Any) -> Curves:
        knot = jnp.minimum(first + turn, last)
        time = take(demand.times, knot)
        rates = demand.forecast.after(time) * factors
        # A use that takes n tries has a mean square of n times its squared mean.
        spread = 1 if edges.tries is None else edges.tries
        spread += 0 if doubts is None else take(doubts * rates, edges.types)
        rates = take(rates, edges.types)
        rates, spread = rates[:, None], (rates * spread)[:, None]
        terms = [rates * carried[:, None], rates * means, spread * squares]
        sums = fluid.by_bin(jnp.concatenate(terms, axis=1))
        needs, (mean, square) = sums[:, 0], jnp.split(sums[:, 1:], 2, axis=1)
        # A fixed number of steps makes the demand binomial, and so steadier than a Poisson one.
        variance = square - mean**2 / jnp.maximum(demand.steps * jnp.maximum(1 - time, TINY), 1)
        prices = _integral(jnp.diff(bounds), mean, variance, _stocks_at_nodes(needs))
        return curves._replace(
            needs=curves.needs.at[knot].set(needs, **IN_RANGE),
            prices=curves.prices.at[knot].set(prices, **IN_RANGE),
        )

    turns = largest_in_batch(last - first + 1)
    return lax.fori_loop(jnp.int32(0), turns, draw, jax.tree.map(jnp.asarray, curves))


@over_sequences
def redrawn(
    demand: Demand, curves: Curves, outlook: Outlook, span: Span, doubts: ByType | None
) -> Curves:
    """Each sequence's `curves` over its `span`, after more turns of the fluid model."""

    def of_one(own: tuple[Curves, Outlook, Span, ByType | None]) -> Curves:
        curves, (time, stocks, factors), span, doubts = own
        fluid = Fluid(demand.edges, demand.forecast.after(time) * factors, stocks)
        curves = curves._replace(duals=fluid.solved(curves.duals, REFRESH_TURNS, cooling=0))
        return drawn(demand, fluid, curves, span, factors, doubts)

    # Groups of equal size bound the memory, and share one copy of the code.
    most = max(MAX_CELLS // (8 * CELLS * len(demand.edges.bins)), 1)
    group = math.gcd(len(outlook.time), power_of_two(most))
    return lax.map(of_one, (curves, outlook, span, doubts), batch_size=group)


def price_at(
    curves: Curves,
    read: Callable[[Table, Any], Any],
    rows: Int[Table, "..."],
    along: Any,
    stock: Float[Table, "..."],
    xp: Any = jnp,
) -> Float[Array, "..."]:
    """The price of a unit at `stock`, a share `along` of the way from one knot to the next.

    `rows` are knot × bins + bin, and `read` looks such numbers up in a flattened table.
    """
    bins = curves.needs.shape[-1]
    now, later = read(curves.needs, rows), read(curves.needs, rows + bins)
    # Twice the square root of a Poisson number has a standard deviation of about 1.
    gap = 2 * (xp.sqrt(stock + 0.5) - xp.sqrt(now + along * (later - now) + 0.5))
    place = xp.sign(gap) * xp.log(xp.abs(gap) + xp.sqrt(1 + gap**2)) / SPACING + NODES // 2
    node = xp.clip(xp.floor(place), 0, NODES - 2)
    share, node = xp.clip(place - node, 0, 1), node.astype(xp.int32)

    def on_curve(rows: Any) -> Array:
        below, above = (read(curves.prices, rows * NODES + node + up) for up in (0, 1))
        return below + share * (above - below)

    # A curve on which little is left to come says little about the time before it.
    first, second = (1 - along) * xp.sqrt(now + 1), along * xp.sqrt(later + 1)
    price = on_curve(rows)
    return price + (on_curve(rows + bins) - price) * second / (first + second)


def _dearest(fluid: Fluid, duals: ByBin, scale: ByBin) -> ByBin:
    """The most that any arrival is worth to each bin, for a unit of stock.

    To a bin that will fill, it is worth no more than its lead over the bins with room to spare.
    Such a bin should take its best arrivals at once, since waiting only risks staying unfilled.
    A lead within the `scale` of the smoothing is a tie, and there the price must balance the bins.
    """
    edges = fluid.edges

    def largest(values: Table) -> Array:
        return jnp.zeros_like(duals).at[edges.bins].max(values / edges.uses, **IN_RANGE)

    spare = jnp.maximum(fluid.rivals(duals, duals == 0), 0)
    lead = largest(edges.gains - spare) * SHADE
    return jnp.where((duals > 0) & (lead > TOGETHER * scale), lead, largest(edges.gains))


def _chances(
    fluid: Fluid, duals: ByBin, bounds: Float[Array, "bins cells+1"]
) -> tuple[Float[Array, "edges cells"], Float[Array, "edges cells"]]:
    """How each edge would fare if its bin's price lay in each cell of the integral.

    The first result is the share of the cell in which the edge's gain covers the price. The second
    is the share of the type's arrivals that would prefer this bin to its rivals.
    """
    edges, temperatures = fluid.edges, fluid.temperatures[:, None]
    low, high = take(bounds[:, :-1], edges.bins), take(bounds[:, 1:], edges.bins)
    gains, uses, price = edges.gains[:, None], edges.uses[:, None], (low + high) / 2
    affords = jnp.clip((gains / uses - low) / jnp.maximum(high - low, TINY), 0, 1)
    rise = uses * (price - take(duals, edges.bins)[:, None])
    reach = TOGETHER * jnp.sqrt(fluid.contenders(duals))[:, None] * temperatures
    # A rival with room to spare stays at a price of 0.
    every, filling = (fluid.rivals(duals, among)[:, None] for among in (duals >= 0, duals > 0))
    moving = jnp.exp(jnp.minimum(filling - every, 0) / temperatures)
    rivals = every - moving * jnp.clip(rise, -reach, reach)
    wins = jax.nn.sigmoid((gains - uses * price - rivals) / temperatures)
    return affords * fluid.open[:, None], wins


def _stocks_at_nodes(needs: ByBin) -> Float[Array, "bins nodes"]:
    """The inverse of how `price_at` places a stock."""
    gaps = np.sinh(SPACING * (np.arange(NODES, dtype=np.float32) - NODES // 2))
    return jnp.maximum(jnp.maximum(jnp.sqrt(needs + 0.5)[:, None] + gaps / 2, 0) ** 2 - 0.5, 0)


def _cells(duals: ByBin, scale: ByBin, dearest: ByBin) -> Float[Array, "bins cells+1"]:
    """Values from 0 to the `dearest`, which are closest together around the fluid price."""
    ranks = np.linspace(0, 1, CELLS + 1, dtype=np.float32)
    scale = jnp.maximum(scale, 1e-4 * dearest + TINY)[:, None]

    def reach(distance: ByBin) -> Array:
        return scale * jnp.expm1(ranks * jnp.log1p(distance[:, None] / scale))

    offsets = jnp.concatenate([-reach(duals)[:, :0:-1], reach(dearest - duals)], axis=1)
    return jnp.clip(duals[:, None] + offsets, 0, dearest[:, None])


def _integral(
    widths: Float[Array, "bins cells"],
    mean: Float[Array, "bins cells"],
    variance: Float[Array, "bins cells"],
    stocks: Float[Array, "bins nodes"],
) -> Float[Array, "bins nodes"]:
    """The sum over the cells of their width times the chance that demand exceeds each stock.

    Demand is taken as a multiple of a Poisson number. Its tail is Wilson and Hilferty's, but for
    rare arrivals, where Markov's bound is closer.
    """

    def add(total: Array, cell: tuple[Array, Array, Array]) -> tuple[Array, None]:
        width, mean, variance = (part[:, None] for part in cell)
        unit = jnp.maximum(variance / jnp.maximum(mean, TINY), 1e-3)
        expected, needed = mean / unit, stocks / unit + 0.5
        root = jnp.exp(jnp.log(jnp.maximum(expected, TINY) / needed) / 3)
        score = 3 * jnp.sqrt(needed) * (root - 1 + 1 / (9 * needed))
        chance = jnp.minimum((1 + lax.erf(score / np.float32(2**0.5))) / 2, expected / needed)
        return total + width * chance, None

    return lax.scan(add, jnp.zeros_like(stocks), (widths.T, mean.T, variance.T))[0]
