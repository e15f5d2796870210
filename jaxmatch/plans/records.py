"""The names under which a plan stores our named tuples, wherever their code lives."""

import collections
from typing import Any

from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.arrivals.alias import AliasTable
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.exact.holdings import Holdings
from jaxmatch.exact.program import Digits
from jaxmatch.policies.integral import random_lists, two_matchings
from jaxmatch.policies.priced import (
    bayes_selector,
    bid_price,
    contention,
    curves,
    fluid,
    learning,
    levels,
    loads,
    optimal,
    passes,
    prices,
    prophet,
    regularized_greedy,
    simplex,
    stages,
)
from jaxmatch.policies.priced.returning.costs import CostTable
from jaxmatch.policies.rate_free import dual_descent, exponential_averaging, stochastic_balance
from jaxmatch.policies.reusable import dickerson, steps
from jaxmatch.policies.sampling import balanced_bins, balanced_edges, poisson_ocs, proposals
from jaxmatch.policies.two_choices.choices import PairTable
from jaxmatch.policies.two_choices.two_classes import Classes

OURS = "jaxmatch:"
RECORDS: dict[str, Any] = {
    "alias-table": AliasTable,
    "amount": Amount,
    "balanced-edges": balanced_edges.Edges,
    "balanced-flow": balanced_edges.Flow,
    "balanced-weights": balanced_bins.Weights,
    "bid-prices": bid_price.BidPrices,
    "bayes-selector": bayes_selector.Selector,
    "contention-network": loads.Network,
    "contention-priorities": contention.Priorities,
    "contention-rows": loads.Rows,
    "dickerson-chances": dickerson.Attenuated,
    "dual-descent-paces": dual_descent.Paces,
    "exponential-averages": exponential_averaging.Averages,
    "forecast": learning.Forecast,
    "mean-field-costs": CostTable,
    "mean-field-curves": curves.Curves,
    "mean-field-demand": curves.Demand,
    "mean-field-edges": fluid.Edges,
    "mean-field-ladders": levels.Ladders,
    "mean-field-large": prices.Large,
    "mean-field-market": passes.Market,
    "mean-field-moves": levels.Moves,
    "mean-field-prices": prices.Prices,
    "mean-field-stages": stages.Stages,
    "occupancy": Occupancy,
    "optimal-digits": Digits,
    "optimal-holdings": Holdings,
    "optimal-values": optimal.StateValues,
    "pair-table": PairTable,
    "poisson-ocs-boosts": poisson_ocs.Boosts,
    "prophet-routes": prophet.Routes,
    "proposals": proposals.Proposals,
    "random-lists": random_lists.PreferenceLists,
    "regularized-potential": regularized_greedy.Potential,
    "two-classes": Classes,
    "simplex-basis": simplex.Basis,
    "simplex-columns": simplex.Columns,
    "step-table": steps.StepTable,
    "stochastic-balance-shares": stochastic_balance.Shares,
    "two-matchings": two_matchings.Matchings,
}
"""Files hold these names and the fields' names, so they must stay. A new field needs a default."""

NEW_IN_3 = frozenset([f"{OURS}mean-field-prices"])
"""The records that gained fields in format 3, so that an older release cannot read them."""

FORMAT_1 = {
    "jaxmatch.arrivals.alias.AliasTable": "alias-table",
    "jaxmatch.exact.program.Digits": "optimal-digits",
    "jaxmatch.online.occupancy.Occupancy": "occupancy",
    "jaxmatch.policies.balanced.Network": "balanced-edges",
    "jaxmatch.policies.balanced.Tables": "balanced-flow",
    "jaxmatch.policies.contention.Tables": "contention-priorities",
    "jaxmatch.policies.optimal.Tables": "optimal-values",
    "jaxmatch.policies.parts.loads.Network": "contention-network",
    "jaxmatch.policies.parts.loads.Rows": "contention-rows",
    "jaxmatch.policies.parts.random_lists.Lists": "random-lists",
    "jaxmatch.policies.parts.two_choices.PairTable": "pair-table",
    "jaxmatch.policies.parts.two_matchings.Tables": "two-matchings",
    "jaxmatch.policies.poisson_ocs.Tables": "poisson-ocs-boosts",
    "jaxmatch.policies.regularized_greedy.Tables": "regularized-potential",
}
"""Format 1 named each record by the module that defined it."""


def name_of(kind: type) -> str:
    """The stored name of one of our records, or the bare name of a user's."""
    return next((OURS + name for name, ours in RECORDS.items() if ours is kind), kind.__name__)


def record(name: str, fields: dict[str, Any]) -> Any:
    """Our own named tuple, or a plain stand-in for a user's. A file imports no code."""
    if name in FORMAT_1 or name.startswith(OURS):
        return RECORDS[FORMAT_1.get(name) or name.removeprefix(OURS)](**fields)
    return collections.namedtuple(name.rpartition(".")[2], list(fields))(**fields)
