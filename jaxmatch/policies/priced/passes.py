"""The two passes of the mean-field model, in which bins stand at their levels independently.

An arrival goes to the neighbour of largest margin, which is its gain less the value that the bin
loses. Forward, that gives the chance of each level. Backward, a level earns what its margin adds
to the best of the others. Margins are rounded, without bias, to a few shares of the type's largest.
That needs no sorting, and softens the ties between which equal bins would oscillate.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.engine.arrays import IN_RANGE, Table, materialised, take
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.choice import shared_group
from jaxmatch.engine.columns import in_groups
from jaxmatch.engine.ordered import ordered_add, ordered_multiply
from jaxmatch.policies.priced.levels import Ladders, Moves
from jaxmatch.policies.priced.stages import Stages

GRID = np.append([-0.02], 1 - np.linspace(1, 0, 7) ** 2).astype(np.float32)
"""Shares of a type's largest margin. A margin at the first is refused."""
LIKELY = 0.01  # A level less likely than this does not set the largest margin.
TINY = 1e-4
MAX_CELLS = 2**24

Values = Float[Array, "stages+1 levels bins sequences"]
ByLevel = Float[Array, "levels bins sequences"]


class Market(NamedTuple):
    """An instance as the passes see it. `types` and `bins` are those of each edge."""

    ladders: Ladders
    moves: Moves
    stages: Stages
    types: Int[Table, " edges"]
    bins: Int[Table, " edges"]


class Outlook(NamedTuple):
    """Where a sequence stands, and the factors by which it expects each type's rate to be off."""

    time: Float[Array, "*sequences"]
    stocks: Float[Table, "bins *sequences"]
    factors: Float[Table, "types *sequences"]


class Offers(NamedTuple):
    """Some entries of a stage, at every level of their bins. Padding is not `real`.

    `rates` count the arrivals of an entry's type, and `matches` those that would succeed if they
    were offered to its bin. `chances` are those of the bin's levels.
    """

    real: Bool[Array, " block"]
    types: Int[Array, " block"]
    bins: Int[Array, " block"]
    lower: Int[Array, "block levels"]
    shares: Float[Array, "block levels"]
    heaviest: Float[Array, " block"]
    rates: Float[Array, "block sequences"]
    matches: Float[Array, "block sequences"]
    chances: Float[Array, "block levels sequences"]
    margins: Float[Array, "block levels sequences"]


@functools.partial(over_sequences, axis=-1)
def revalued(
    shared: tuple[Market, Int[Array, ""], Float[Array, ""], Table], values: Values, outlook: Outlook
) -> Values:
    """`values` after more passes. They take entries in blocks as long as the last of `shared`."""
    market, passes, inertia, block = shared
    cells = np.prod(values.shape[:-1]) + values.shape[1] * np.prod(values.shape[1:-1])
    group = shared_group()
    while group > 1 and group * cells > MAX_CELLS:
        group //= 2

    def solve(state: tuple[Values, Outlook]) -> Values:
        def one_pass(turn: Array, values: Values) -> Values:
            step = 1 / (1 + inertia * jnp.sqrt(1 + turn.astype(jnp.float32)))
            return _pass(market, len(block), values, state[1], step)

        return lax.fori_loop(jnp.int32(0), passes, one_pass, state[0])

    return in_groups(solve, (values, outlook), group)


def _pass(market: Market, block: int, values: Values, outlook: Outlook, step: Array) -> Values:
    stages, levels = market.stages, values.shape[1]
    bounds = jnp.asarray(stages.bounds)
    first = stages.locate(outlook.time.min())[0]
    lower, share = Ladders(*(part[:, None] for part in market.ladders)).locate(
        outlook.stocks, levels
    )
    below = jnp.arange(levels, dtype=jnp.int32)[:, None, None]
    start = jnp.where(below == lower, share, jnp.where(below + 1 == lower, 1 - share, 0))

    def forward(stage: Array, chances: Values) -> Values:
        ahead = (bounds[stage + 1] - outlook.time) / (bounds[stage + 1] - bounds[stage])
        factors = jnp.clip(ahead, 0, 1) * outlook.factors
        contest = _Contest(market, block, stage, values[stage + 1], chances[stage], factors)
        return chances.at[stage + 1].set(contest.next_chances(), **IN_RANGE)

    chances = jnp.zeros_like(values).at[first].set(start, **IN_RANGE)
    chances = lax.fori_loop(first, stages.total - 1, forward, chances)

    def backward(turn: Array, carry: tuple[Values, ByLevel]) -> tuple[Values, ByLevel]:
        (values, later), stage = carry, stages.total - 1 - turn
        contest = _Contest(
            market, block, stage, later, chances[stage], jnp.asarray(outlook.factors)
        )
        now, old = later + contest.earnings(), values[stage]
        # A stage that is past for one sequence may still be ahead of another in its batch.
        new = jnp.where(bounds[stage + 1] > outlook.time, old + step * (now - old), old)
        return values.at[stage].set(new, **IN_RANGE), now

    carry = values, jnp.zeros_like(start)
    return lax.fori_loop(jnp.int32(0), stages.total - first, backward, carry)[0]


class _Contest:
    """The bins' contest for the arrivals of one stage, after which they are worth `later`."""

    def __init__(
        self,
        market: Market,
        block: int,
        stage: Array,
        later: ByLevel,
        chances: ByLevel,
        factors: Float[Array, "types sequences"],
    ) -> None:
        self.market, self.block, self.stage = market, block, stage
        self.chances, self.factors = chances, factors
        self.later = jnp.pad(later, ((1, 0), (0, 0), (0, 0))).reshape(-1, later.shape[-1])

        def widen(largest: Array, offers: Offers) -> Array:
            margins = jnp.where(offers.chances > LIKELY, offers.margins, 0).max(axis=1)
            least = 1e-3 * offers.heaviest[:, None]
            return largest.at[offers.types].max(jnp.maximum(margins, least), **IN_RANGE)

        self.largest = self._fold(widen, jnp.full_like(factors, 1e-35))

    def earnings(self) -> ByLevel:
        """What each level adds to the value in this stage."""

        def multiply(nobody: Array, offers: Offers) -> Array:
            at_most = self._rounded(offers)[1][:, :-1]
            return ordered_multiply(nobody, offers.types, at_most, offers.real)

        nobody = self._fold(multiply, self._for_each_type(1, len(GRID) - 1))

        def add(totals: Array, offers: Offers) -> Array:
            above, at_most = self._rounded(offers)
            others = materialised(take(nobody, offers.types) / at_most[:, :-1])
            largest = take(self.largest, offers.types)[:, None]
            cells = range(1, len(GRID) - 1)
            surplus = _total(np.diff(GRID)[k] * above[k] * others[:, None, k] for k in cells)
            surplus = surplus * largest + jnp.maximum(offers.margins - largest, 0)
            wins = _total((above[k - 1] - above[k]) * others[:, None, k] for k in cells) + above[-1]
            both = jnp.stack([surplus, wins * self._leaving(offers)], axis=1)
            both *= jnp.stack([offers.rates, offers.matches], axis=1)[:, :, None]
            return ordered_add(totals, offers.bins, both, real=offers.real)

        levels, bins, sequences = self.chances.shape
        totals = self._fold(add, jnp.zeros((bins, 2, levels, sequences), jnp.float32))

        # A level that would be left more than once in the stage earns part of the next one down.
        def climb(under: Array, level: Array) -> tuple[Array, Array]:
            turns = jnp.maximum(level[1], 1)
            earned = (level[0] + (turns - 1) * under) / turns
            return earned, earned

        return lax.scan(climb, jnp.zeros_like(self.chances[0]), totals.transpose(2, 1, 0, 3))[1]

    def next_chances(self) -> ByLevel:
        """The chance of each level after this stage."""

        def gather(totals: tuple[Array, Array], offers: Offers) -> tuple[Array, Array]:
            at_most = self._rounded(offers)[1]
            nobody = ordered_multiply(totals[0], offers.types, at_most, offers.real)
            at_point = 1 - at_most[:, :-1] / at_most[:, 1:]
            return nobody, ordered_add(totals[1], offers.types, at_point, real=offers.real)

        empty = self._for_each_type(1, len(GRID)), self._for_each_type(0, len(GRID) - 1)
        nobody, tied = self._fold(gather, empty)
        levels, bins, sequences = self.chances.shape

        def add(flows: Array, offers: Offers) -> Array:
            above, at_most = self._rounded(offers)
            # Those that tie for the best margin share its chance.
            best, rivals = take(nobody, offers.types), take(tied, offers.types)
            each = (best[:, 1:] * (1 + TINY) - best[:, :-1]) / ((rivals + TINY) * at_most[:, 1:])
            each, at = materialised(each), [*map(operator.sub, above, above[1:]), above[-1]]
            wins = _total(part * each[:, None, k] for k, part in enumerate(at))
            wins *= offers.matches[:, None]
            if levels == 1:
                return ordered_add(flows, offers.bins, wins[:, 0], real=offers.real)
            level = jnp.arange(levels, dtype=jnp.int32)
            rows = (level * (levels + 1) + offers.lower) * bins + offers.bins[:, None]
            shares = offers.shares[..., None]
            parts = jnp.stack([wins * (1 - shares), wins * shares], axis=2)
            rows = jnp.stack([rows, rows + bins], axis=2)
            return ordered_add(flows, rows, parts, real=offers.real)

        if levels == 1:
            flows = self._fold(add, jnp.zeros_like(self.chances[0]))
            return self.chances * jnp.maximum(1 - flows, 0)
        flows = self._fold(add, jnp.zeros((levels * (levels + 1) * bins, sequences), jnp.float32))

        def descend(arrived: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            level, had, flows = row
            flows = jnp.where(jnp.arange(levels + 1)[:, None, None] < level, flows, 0)
            leaving = _total(flows)
            turns = jnp.maximum(leaving, 1)
            moving = materialised((had + arrived[level] * (1 - 1 / turns)) / turns)
            return arrived + moving * flows, jnp.maximum(had + arrived[level] - moving * leaving, 0)

        flows = flows.reshape(levels, levels + 1, bins, sequences)
        rows = jnp.arange(1, levels + 1, dtype=jnp.int32), self.chances, flows
        return lax.scan(descend, jnp.zeros_like(flows[0]), rows, reverse=True)[1]

    def _fold(self, visit: Callable[[Any, Offers], Any], carry: Any) -> Any:
        """Visit the stage's entries in order, so that sums do not depend on the block."""
        market, (levels, bins, sequences) = self.market, self.chances.shape
        stages, chances = market.stages, self.chances.reshape(-1, sequences)
        start, stop = take(stages.spans, self.stage)

        def one_block(turn: Array, carry: Any) -> Any:
            places = start + turn * self.block + jnp.arange(self.block, dtype=jnp.int32)
            real, places = places < stop, jnp.minimum(places, stop - 1)
            edges = take(stages.edges, places)
            types, own = take(market.types, edges), take(market.bins, edges)
            gains, lower, shares = (take(part, edges) for part in market.moves[:3])
            rows = jnp.arange(levels, dtype=jnp.int32) * bins + own[:, None]
            margins = gains[..., None] - take(self.later, rows + bins)
            if levels > 1:
                under = lower * bins + own[:, None]
                low, high = take(self.later, under), take(self.later, under + bins)
                margins += low + shares[..., None] * (high - low)
            rates = take(stages.rates, places) * take(stages.scales, self.stage)
            rates = matches = rates[:, None] * take(self.factors, types)
            heaviest = gains.max(axis=1)
            if market.moves.chances.size:
                success = take(market.moves.chances, edges)
                margins, matches = margins * success, rates * success[:, 0]
                heaviest *= success[:, 0, 0]
            margins = jnp.where((real[:, None] & (gains > 0))[..., None], margins, -jnp.inf)
            at_levels = take(chances, rows)
            offers = Offers(
                real, types, own, lower, shares, heaviest, rates, matches, at_levels, margins
            )
            return visit(carry, offers)

        blocks = (stop - start + self.block - 1) // self.block
        return lax.fori_loop(jnp.int32(0), blocks, one_block, carry)

    def _rounded(self, offers: Offers) -> tuple[list[Array], Float[Array, "block grid sequences"]]:
        """The chance that each level's margin rounds above each point, and its bin's does not."""
        share = materialised(offers.margins / take(self.largest, offers.types)[:, None])
        chances, steepness = materialised(offers.chances), 1 / np.diff(GRID)
        above = [jnp.clip((share - u) * s, 0, 1) for u, s in zip(GRID, steepness, strict=False)]
        points, steepness = GRID[:, None], np.append(steepness, [0])[:, None].astype(np.float32)
        finite = jnp.maximum(share, -1)
        passing = _total(
            chances[:, level, None] * jnp.clip((finite[:, level, None] - points) * steepness, 0, 1)
            for level in range(share.shape[1])
        )
        return above, jnp.maximum(1 - passing, TINY)

    def _leaving(self, offers: Offers) -> Float[Array, "block levels 1"]:
        """The chance that a match takes a bin off its level."""
        next_down = offers.lower == jnp.arange(offers.lower.shape[1])
        return jnp.where(next_down, 1 - offers.shares, 1)[..., None]

    def _for_each_type(self, fill: float, points: int) -> Float[Array, "types points sequences"]:
        return jnp.full((len(self.factors), points, self.factors.shape[1]), fill, jnp.float32)


def _total(terms: Iterable[Array]) -> Array:
    """A sum in one order, whatever the batch."""
    return functools.reduce(operator.add, terms)
