"""The engine as pure JAX functions of one sequence, for your own `jit`, `vmap` and `scan`.

`problem`, `stack` and `prepare` run on the host and give pytrees. The others are pure.
"""

from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.problem import Problem
from jaxmatch.pure.building import prepare, problem, stack
from jaxmatch.pure.guidance import guided, statistics
from jaxmatch.pure.regimes import with_rates
from jaxmatch.pure.sequences import Played, matching, optimum, rollout, sample
from jaxmatch.pure.stepping import gains, legal, reset, step

__all__ = [
    "Arrivals",
    "Played",
    "Player",
    "Problem",
    "gains",
    "guided",
    "legal",
    "matching",
    "optimum",
    "prepare",
    "problem",
    "reset",
    "rollout",
    "sample",
    "stack",
    "statistics",
    "step",
    "with_rates",
]
