"""The natural linear program with weights, by the primal-dual hybrid gradient method.

The constraints are those of `natural.py`. Each type's rate constraint gets a dual price. The primal
step moves each bin's shares along weight − price, and projects them on its polymatroid. The dual
step raises a type's price if it sends more than its rate. The method uses Halpern's anchoring and
restarts. Any prices give an upper bound, and it stops when the best feasible solution is within
`GAP` of the best bound, or at `MAX_ROUNDS`.
"""

import numpy as np
from jaxtyping import Float

from jaxmatch.guides import natural
from jaxmatch.guides.natural import NaturalProgram, Shares
from jaxmatch.instances.instance import Instance

GAP = 1e-5

Prices = Float[np.ndarray, " types"]


def solve(instance: Instance, arrivals: str) -> Float[np.ndarray, " edges"]:
    """A feasible solution whose value is within `GAP` of the optimum."""
    program = NaturalProgram(instance, arrivals)
    weights = instance.edge_weights[program.edges]
    if not weights.any():
        return np.zeros(instance.edges)
    sizes, scale = program.step_sizes(), weights.max()
    crowding = np.maximum(program.served(sizes), 1e-12)
    weights, balance = weights / scale, weights.mean() / scale
    shares, prices = anchor = np.zeros(len(weights)), np.zeros(instance.types)
    values, value, bound, since, restart_gap = np.zeros(instance.edges), 0.0, np.inf, 0, np.inf
    for round_ in range(1, natural.MAX_ROUNDS + 1):
        climbed = np.maximum(shares + sizes / balance * (weights - prices[program.types]), 0)
        new_shares = np.minimum(climbed, program.project(climbed))
        excess = program.served(2 * new_shares - shares) - 1
        new_prices = np.maximum(prices + 0.99 * balance / crowding * excess, 0)
        since += 1
        shares = (anchor[0] + since * (2 * new_shares - shares)) / (since + 1)
        prices = (anchor[1] + since * (2 * new_prices - prices)) / (since + 1)
        if round_ % natural.ROUNDS_PER_CHECK:
            continue
        found, proved = program.values(new_shares), _bound(program, weights, new_prices)
        worth = found[program.edges] @ weights
        if worth > value:
            values, value = found, worth
        bound = min(bound, proved)
        if bound - value <= GAP * bound:
            return values
        if proved - worth < 0.2 * restart_gap or since > 0.36 * round_:
            # Restart, and move the ratio of the step sizes towards that of the distances travelled.
            primal = (program.rates / sizes) @ (new_shares - anchor[0]) ** 2
            dual = (instance.rates * crowding) @ (new_prices - anchor[1]) ** 2
            if min(primal, dual) > 1e-20:
                balance = np.sqrt(balance * np.sqrt(dual / primal))
            shares, prices = anchor = new_shares, new_prices
            since, restart_gap = 0, proved - worth
    natural.check_gap(1 - value / bound)
    return values


def _bound(program: NaturalProgram, weights: Shares, prices: Prices) -> float:
    """The dual bound: Σ rate × price, plus each bin's greedy optimum under weight − price."""
    margins = np.maximum(weights - prices[program.types], 0)
    order = np.lexsort((-margins, program.bins))
    return float(prices @ program.instance.rates + margins[order] @ program.gains(order))
