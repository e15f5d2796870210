"""The forward and backward passes of the mean-field model, for bins that come back.

Forward, the arrivals that a bin wins and the places that return give the chance of each level.
Every place that is out is taken to return at its bin's mean rate at that time.

Backward, compare a bin with a copy that has one place less. An arrival that both would take lowers
both by a level, and one that only the bin would take is the copy's *loss*: its surplus. A match
costs the losses that are expected until its place returns. For a bin of one place that is
v(t + 1) − E v(t + duration), and for one bin with one exponential law it is the optimal price.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced.returning.chains import ByLevel, Jumps, Levels
from jaxmatch.policies.priced.returning.contest import ByOffer, Contest, Offers
from jaxmatch.policies.priced.returning.laws import Durations, Exponential, Fixed
from jaxmatch.policies.priced.returning.stages import TimedStages

INERTIA = 0.7  # How much the old costs count beside those of a pass. It grows with the passes.
SETTLED = 0.003  # The share by which a further pass may still move the costs.
UNLIKELY = 1e-3  # Spread over a bin's levels, so that one which never fills still has losses.
LEAST = 1e-9

Costs = Float[np.ndarray, "stages+1 durations levels"]
ByDuration = Float[np.ndarray, "durations levels"]


class Course(NamedTuple):
    """The chance of each level in each stage, and the returns then for each place that is out."""

    chances: Float[np.ndarray, "stages levels"]
    returns: Float[np.ndarray, "stages bins"]


class Model:
    """An instance as the passes see it."""

    def __init__(
        self, instance: Instance, stages: TimedStages, levels: Levels, durations: Durations
    ) -> None:
        self.stages, self.levels, self.durations = stages, levels, durations
        self.offers = offers = Offers(instance, levels)
        law = Exponential if instance.duration_law == "exponential" else Fixed
        self.law = law(stages, durations.means)
        self.shape = len(durations.means), len(levels)
        self._cells = durations.lower[offers.types] * len(levels) + offers.levels
        self._longer = self._cells + len(levels) * (self.shape[0] > 1)
        self._shares = durations.shares[offers.types]

    def solved(self, passes: int) -> Costs:
        """The cost of a match at each knot, after at most `passes` passes each way."""
        costs = np.zeros((len(self.stages) + 1, *self.shape))
        for turn in range(passes if len(self.offers) else 0):
            course = self.forward(costs)
            change = self.backward(course, costs) - costs
            costs += change / (1 + INERTIA * np.sqrt(turn))
            moved, size = (
                np.vdot(a[:-1].sum(axis=1), course.chances) for a in (abs(change), costs)
            )
            if moved <= SETTLED * size:
                break
        return costs

    def forward(self, costs: Costs) -> Course:
        """How the bins fill and empty, if they charge `costs`."""
        stages, levels, law = self.stages, self.levels, self.law
        chances, bins = (levels.out == 0) * 1.0, len(levels.offsets) - 1
        course = Course(np.zeros((len(stages), len(levels))), np.zeros((len(stages), bins)))
        taken = np.zeros((len(stages) + 1, self.shape[0], bins))
        out = taken[0].copy()
        for stage, is_single in enumerate(stages.single):
            prices = self._prices(costs[stage + is_single])
            contest, rates = self._contest(stage, prices, chances)
            wins = self._by_duration(rates * contest.wins())
            matches, staying = wins.sum(axis=0), law.staying[stage, :, None]
            earlier, seen = law.still_out(stage, out, taken), chances
            if is_single:
                leaving = np.minimum(matches, 1) * chances / levels.gaps
                chances, matches = chances - leaving + np.append(leaving[1:], [0]), 0 * matches
            # The returns and the matches of a long stage depend on each other.
            for _ in range(1 if is_single else 2):
                new = np.add.reduceat(wins * seen, levels.offsets[:-1], axis=1)
                left = (earlier + staying * new).sum(axis=0)
                returns = np.maximum((out + new).sum(axis=0) - left, 0) / (left + LEAST)
                after = levels.jumps(matches, levels.out * returns[levels.bins]).advanced(chances)
                seen = seen if is_single else after
            new = np.add.reduceat(wins * seen, levels.offsets[:-1], axis=1)
            course.chances[stage], course.returns[stage] = seen, returns
            chances, out, taken[stage + 1] = after, earlier + staying * new, taken[stage] + new
        return course

    def backward(self, course: Course, old: Costs) -> Costs:
        """The costs, if the other bins follow `course`."""
        stages, levels = self.stages, self.levels
        costs = np.zeros((len(stages) + 1, *self.shape))
        totals = np.zeros((len(stages) + 1, len(levels.offsets) - 1))
        for stage in reversed(range(len(stages))):
            kept = self.law.kept(stage, totals)
            later = costs[stage + 1] * (kept if kept.shape[1] == 1 else kept[:, levels.bins])
            costs[stage], losses = self._before(stage, course, costs[stage + 1], later)
            weights = (course.chances[stage] + UNLIKELY / np.diff(levels.offsets)[levels.bins]) * (
                levels.free > 0
            )
            mean = levels.by_bin(weights * losses) / np.maximum(levels.by_bin(weights), LEAST)
            totals[stage] = totals[stage + 1] + mean
        return costs

    def _before(
        self, stage: int, course: Course, guess: ByDuration, later: ByDuration
    ) -> tuple[ByDuration, ByLevel]:
        """The costs before a stage, of which `later` falls after it, and the losses in it."""
        offers, levels = self.offers, self.levels
        prices = self._prices(guess)
        contest, rates = self._contest(stage, prices, course.chances[stage])
        surpluses, slopes = contest.surpluses()
        both = offers.below(slopes)
        lost = surpluses - offers.below(surpluses) - both * (offers.below(prices) - prices)
        losses = np.bincount(offers.levels, rates * lost, len(levels)) / levels.gaps
        matches = np.bincount(offers.levels, rates * both, len(levels))
        returns = levels.out * (levels.free > 0) * course.returns[stage, levels.bins]
        exposure = np.maximum(self.law.exposure[stage, :, None], LEAST)
        if self.stages.single[stage]:
            later = later + levels.jumps(matches, 0 * returns).drift(later) + exposure * losses
            return levels.jumps(0 * matches, returns).discounted(1, later), losses
        # In a long stage the losses fall as the costs rise. One step of Newton's method finds both.
        jumps = levels.jumps(matches, returns)
        costs = jumps.discounted(1 / exposure, later / exposure + losses)
        falls = self._by_duration(rates * np.maximum(slopes - both, 0)) / levels.gaps
        change = _correction(jumps, exposure, falls, costs - guess)
        losses = np.maximum(losses + change, 0)
        return jumps.discounted(1 / exposure, later / exposure + losses), losses

    def _contest(self, stage: int, prices: ByOffer, chances: ByLevel) -> tuple[Contest, ByOffer]:
        """The contest of a stage, and the arrivals that each offer's bin is open for."""
        offers = self.offers
        is_open = self.stages.open[stage][offers.bins]
        contest = Contest(offers, offers.weights - prices, chances[offers.levels] * is_open)
        return contest, self.stages.rates(stage)[offers.types] * is_open

    def _prices(self, costs: ByDuration) -> ByOffer:
        shorter = costs.take(self._cells)
        return shorter + self._shares * (costs.take(self._longer) - shorter)

    def _by_duration(self, terms: ByOffer) -> ByDuration:
        size, longer = self.shape[0] * self.shape[1], terms * self._shares
        sums = np.bincount(self._cells, terms - longer, size) + np.bincount(
            self._longer, longer, size
        )
        return sums.reshape(self.shape)


def _correction(
    jumps: Jumps, exposure: Float[np.ndarray, "durations 1"], falls: ByDuration, rises: ByDuration
) -> ByLevel:
    """The change in the losses, if they fall by `falls` for each unit that a cost `rises`.

    The change moves the costs in turn. All durations are taken to answer as the mean one does, in
    proportion to their exposure. That is exact for one duration, and for bins of one place.
    """
    total, exposed = falls.sum(axis=0), (falls * exposure).sum(axis=0)
    usual = (exposed + LEAST * exposure.mean()) / (total + LEAST)
    push = -(falls * rises).sum(axis=0)
    return push - total * jumps.discounted(1 / usual + total, push)
