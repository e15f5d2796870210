"""The natural linear program of Huang and Shu, solved by accelerated projected gradient.

    maximise Σ x_yz,  with  Σ_z x_yz ≤ rate of y,  and for each bin z and set S of types,
    Σ_{y in S} x_yz ≤ E[min(arrivals of S, capacity of z)].

The right side is concave in the rate of S, so each bin's constraints form a polymatroid, and
projecting on it takes one sort and one isotonic regression. The method minimises the types' squared
shortfalls from their rates, which also maximises the flow. Every solution that it reports is
feasible. It stops when a cut proves the solution within `GAP` of the optimum, or at `MAX_ROUNDS`.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import offsets_of, running_totals
from jaxmatch.guides.linear import within_limits
from jaxmatch.instances.instance import Instance

GAP = 1e-6  # The share of the optimum that may be missing.
LOOSE_GAP = 1e-3  # The same, after `MAX_ROUNDS`.
MAX_ROUNDS = 20_000
ROUNDS_PER_CHECK = 25

Shares = Float[np.ndarray, " edges"]
"""Each edge's value over its type's rate."""


class NaturalProgram:
    """The program on the edges that can carry flow, sorted by bin."""

    def __init__(self, instance: Instance, arrivals: str) -> None:
        if instance.budgets is not None:
            raise InputError("The guide 'natural' knows no budgets. Use statistics or basic.")
        live = (instance.rates[instance.edge_types] > 0) & (
            instance.capacities[instance.edge_bins] > 0
        )
        self.instance, self.arrivals = instance, arrivals
        self.edges = np.flatnonzero(live)[np.argsort(instance.edge_bins[live], kind="stable")]
        self.types = instance.edge_types[self.edges]
        used, self.bins, degrees = np.unique(
            instance.edge_bins[self.edges], return_inverse=True, return_counts=True
        )
        self.offsets = offsets_of(degrees)
        self.rates = instance.rates[self.types]
        self.capacities = instance.capacities[used][self.bins].astype(float)

    def served(self, shares: Shares) -> Float[np.ndarray, " types"]:
        """The share of each type's rate that is sent. It may exceed 1."""
        return np.bincount(self.types, shares, self.instance.types)

    def step_sizes(self) -> Float[np.ndarray, " edges"]:
        """One size for each bin. They sum to at most 1 around a type, which makes a step safe."""
        sizes = np.ones(len(self.edges))
        for _ in range(8):
            crowding = np.maximum.reduceat(self.served(sizes)[self.types], self.offsets[:-1])
            sizes = sizes / crowding[self.bins]
        return sizes

    def project(self, point: Shares) -> Shares:
        """Project on the base polytope of each bin's polymatroid, in the norm weighted by rate."""
        from scipy.optimize import isotonic_regression

        order = self._falling(point)
        rates = self.rates[order]
        excess = point[order] - np.clip(self.gains(order) / rates, 0, 1)
        # Lift each bin's values above those of the bin before, so one regression serves all bins.
        lift = self.bins * (np.ptp(excess) + 1)
        shares = np.empty_like(point)
        shares[order] = point[order] + isotonic_regression(lift - excess, weights=rates).x - lift
        return shares

    def values(self, shares: Shares) -> Float[np.ndarray, " all_edges"]:
        """A feasible solution. Of a bin's sets, only prefixes by falling share can be violated."""
        order = self._falling(shares)
        flows = np.maximum(shares, 0) * self.rates
        sent, limits = running_totals(flows[order], self.offsets), self._limits(order)
        room = np.divide(limits, sent, out=np.ones_like(sent), where=sent > limits + 1e-9)
        values = np.zeros(self.instance.edges)
        values[self.edges] = flows * np.minimum.reduceat(room, self.offsets[:-1])[self.bins]
        return within_limits(self.instance, values)

    def bound(self, shares: Shares) -> float:
        """An upper bound on the optimum, from the best cut between worse and better served types.

        The worse served can send no more than their bins can get, and the rest than their rates.
        """
        ranking = np.argsort(self.served(shares))
        order = np.lexsort((np.argsort(ranking)[self.types], self.bins))
        gains = np.bincount(self.types[order], self.gains(order), self.instance.types)
        rates = self.instance.rates[ranking]
        return float((_prefix_sums(gains[ranking]) + _prefix_sums(rates[::-1])[::-1]).min())

    def _falling(self, shares: Shares) -> Int[np.ndarray, " edges"]:
        return np.argsort(self.bins * (np.ptp(shares) + 1) - shares)

    def _limits(self, order: Int[np.ndarray, " edges"]) -> Float[np.ndarray, " edges"]:
        """What each bin can expect from each prefix of its edges in `order`."""
        rates = running_totals(self.rates[order], self.offsets)
        is_scheduled = self.instance.schedule is not None and self.arrivals == "iid"
        if self.arrivals == "shuffled" or is_scheduled:
            return np.minimum(rates, self.capacities)  # The arrivals may be certain.
        horizon = self.instance.horizon if self.arrivals == "iid" else None
        return expected_load(rates, self.capacities, horizon)

    def gains(self, order: Int[np.ndarray, " edges"]) -> Float[np.ndarray, " edges"]:
        """Each edge's marginal contribution to its bin's limit, when edges are added in `order`."""
        limits = self._limits(order)
        gains = np.diff(limits, prepend=0)
        gains[self.offsets[:-1]] = limits[self.offsets[:-1]]
        return gains


def _prefix_sums(values: Float[np.ndarray, " items"]) -> Float[np.ndarray, " items+1"]:
    return np.concatenate([[0], np.cumsum(values)])


def expected_load(
    rates: Float[np.ndarray, " sets"], capacities: Float[np.ndarray, " sets"], horizon: int | None
) -> Float[np.ndarray, " sets"]:
    """E[min(arrivals, capacity)], for binomial arrivals or, with no horizon, Poisson ones."""
    from scipy import special

    unit = (capacities == 1).all()
    if horizon is None:
        if unit:
            return -np.expm1(-rates)
        full = special.gammainc(capacities + 1, rates)
        return rates * special.gammaincc(capacities, rates) + capacities * full
    chance = np.clip(rates / horizon, 0, 1)
    if unit:
        return -special.expm1(special.xlog1py(horizon, -chance))
    held = np.minimum(capacities, horizon).astype(np.int64)
    full = special.bdtrc(held, horizon, chance)
    return rates * special.bdtr(held - 1, horizon - 1, chance) + held * full


def solve(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """A feasible solution whose value is within `GAP` of the optimum."""
    program = NaturalProgram(instance, arrivals)
    if len(program.edges) == 0:
        return np.zeros(instance.edges)
    sizes = program.step_sizes()
    shares = ahead = program.project(np.zeros(len(program.edges)))
    bound = np.inf
    for round_ in range(MAX_ROUNDS + 1):
        if round_ % ROUNDS_PER_CHECK == 0:
            values, bound = program.values(shares), min(bound, program.bound(shares))
            gap = bound - values.sum()
            if gap <= GAP * bound:
                return values
        shortfalls = np.maximum(1 - program.served(ahead), 0)
        before, shares = shares, program.project(ahead + sizes * shortfalls[program.types])
        ahead = shares + round_ / (round_ + 4) * (shares - before)
    check_gap(gap / bound)
    return values


def check_gap(share: float) -> None:
    """Refuse a last iterate that may miss more than `LOOSE_GAP` of the optimum."""
    if share > LOOSE_GAP:
        raise InputError(
            f"The natural LP is still up to {share:.2%} from its optimum after "
            f"{MAX_ROUNDS:,} rounds. Use guide=statistics."
        )
