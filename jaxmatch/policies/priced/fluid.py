"""The fluid model, in which each type comes exactly as often as expected and can be split.

That is the basic linear program. Its entropic smoothing is solved here, by Sinkhorn's iteration
with Nesterov's momentum: a type is shared among its neighbours and refusal by a softmax of their
margins, and each bin's price moves until its demand meets its stock or the price reaches 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, take
from jaxmatch.engine.ordered import ordered_add

NOISE = 0.15
"""Sets the temperature of a type's softmax, which models the uncertainty of its bins' prices.

The temperature is NOISE × the type's usual gain / √(the arrivals that its bins have room for).
"""
COLDEST = 0.003  # Below this share of a weight, the iteration would need thousands of turns.
HOTTEST = 0.3
NEVER_CHOSEN = -1e9
TINY = 1e-20

ByEdge = Float[Table, " edges"]
ByType = Float[Table, " types"]
ByBin = Float[Table, " bins"]


class Edges(NamedTuple):
    """The ends of each edge, and what an offer along it does. Padding gains 0.

    Attributes:
        gains: What an offer earns on average.
        uses: The stock that it uses on average.
        usual: What the edge's type mostly gains, which sets the type's temperature.
        tries: The offers that one success takes on average, or None if no offer fails.
    """

    types: Int[Table, " edges"]
    bins: Int[Table, " edges"]
    gains: ByEdge
    uses: ByEdge
    usual: ByEdge
    tries: ByEdge | None = None

    @property
    def match_uses(self) -> ByEdge:
        """The stock that a success uses."""
        return self.uses if self.tries is None else self.uses * self.tries


class Fluid:
    """The model from some moment on, when `rates` are still to come and `stocks` are left."""

    def __init__(self, edges: Edges, rates: ByType, stocks: ByBin) -> None:
        self.edges, self.rates, self.stocks = edges, rates, stocks
        self.open = (edges.gains > 0) & (take(stocks, edges.bins) > 0)
        heaviest = self._largest(jnp.where(self.open, edges.gains, TINY))
        own = jnp.sqrt(edges.match_uses / jnp.maximum(take(stocks, edges.bins), edges.match_uses))
        noise = self._total(self.open * own) / jnp.maximum(
            self._total(self.open * jnp.float32(1)), 1
        )
        self.temperatures = jnp.maximum(NOISE * noise, COLDEST) * jnp.maximum(edges.usual, TINY)
        self._hottest = HOTTEST * heaviest

    def solved(self, prices: ByBin, turns: int, cooling: int) -> ByBin:
        """The prices after more `turns`. From afar, the first `cooling` turns must be warmer."""

        def one_turn(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (prices, before), done = state, turn.astype(jnp.float32)
            temperatures = self.temperatures
            if cooling:
                temperatures *= (self._hottest / temperatures) ** jnp.maximum(1 - done / cooling, 0)
            momentum = jnp.minimum(done / (done + 3), 0.95)
            ahead = jnp.maximum(prices + momentum * (prices - before), 0)
            demand, scale = self.demand(ahead, temperatures)
            excess = jnp.log((demand + TINY) / (self.stocks + TINY))
            return jnp.maximum(ahead + scale * jnp.clip(excess, -1, 1), 0), prices

        return lax.fori_loop(jnp.int32(0), jnp.int32(turns), one_turn, (prices, prices))[0]

    def shares(self, prices: ByBin, temperatures: ByEdge) -> ByEdge:
        """The share of its type that each edge carries."""
        logits = self._logits(prices, temperatures)
        largest = jnp.maximum(self._largest(logits), 0)
        odds = jnp.exp(logits - largest)
        return odds / (self._total(odds) + jnp.exp(-largest))

    def demand(self, prices: ByBin, temperatures: ByEdge) -> tuple[ByBin, ByBin]:
        """The stock that each bin would give up, and the rise in price that divides it by e."""
        edges, shares = self.edges, self.shares(prices, temperatures)
        offered = take(self.rates, edges.types) * edges.uses * self.open
        # A bin that has been priced out must still know on what scale to come down.
        weights = offered * (shares + 1e-9)
        terms = jnp.stack([offered * shares, weights, weights * edges.uses / temperatures], axis=1)
        demand, total, slope = self.by_bin(terms).T
        return demand, total / jnp.maximum(slope, TINY)

    def rivals(self, prices: ByBin, among: Bool[Table, " bins"]) -> ByEdge:
        """For each edge, the soft maximum of its type's margins in the other bins `among` these."""
        logits = self._logits(prices, self.temperatures)
        logits = jnp.where(take(among, self.edges.bins), logits, NEVER_CHOSEN)
        largest = self._largest(logits)
        odds = jnp.exp(logits - largest)
        total = self._total(odds)
        # Taking a term from a sum that it dominates would leave only rounding.
        dominant = odds > 0.75 * total
        rest = jnp.where(dominant, NEVER_CHOSEN, logits)
        second = self._largest(rest)
        others = jnp.where(dominant, self._total(jnp.exp(rest - second)), total - odds)
        return (jnp.where(dominant, second, largest) + jnp.log(others)) * self.temperatures

    def contenders(self, prices: ByBin) -> ByEdge:
        """For each edge, about how many bins tie for its type."""
        odds = self._odds(prices)
        return self._total(odds) ** 2 / jnp.maximum(self._total(odds**2), 1)

    def usual_gains(self, prices: ByBin) -> ByEdge:
        """For each edge, the mean gain of its type in the bins that it prefers."""
        odds = self._odds(prices)
        return self._total(odds * self.edges.gains) / jnp.maximum(self._total(odds), 1)

    def by_bin(self, terms: Float[Array, "edges ..."]) -> Float[Array, "bins ..."]:
        """The sum over each bin's edges."""
        empty = jnp.zeros((len(self.stocks), *terms.shape[1:]), jnp.float32)
        return ordered_add(empty, self.edges.bins, terms)

    def _odds(self, prices: ByBin) -> ByEdge:
        """How likely each edge is beside its type's best, if the type is not refused."""
        logits = self._logits(prices, self.temperatures)
        return jnp.exp(logits - self._largest(logits)) * self.open

    def _logits(self, prices: ByBin, temperatures: ByEdge) -> ByEdge:
        margins = self.edges.gains - self.edges.uses * take(prices, self.edges.bins)
        return jnp.where(self.open, jnp.maximum(margins / temperatures, NEVER_CHOSEN), NEVER_CHOSEN)

    def _total(self, terms: ByEdge) -> ByEdge:
        """For each edge, the sum over its type."""
        totals = ordered_add(jnp.zeros_like(self.rates), self.edges.types, jnp.asarray(terms))
        return take(totals, self.edges.types)

    def _largest(self, terms: ByEdge) -> ByEdge:
        least = jnp.full_like(self.rates, -jnp.inf)
        return take(least.at[self.edges.types].max(terms, **IN_RANGE), self.edges.types)
