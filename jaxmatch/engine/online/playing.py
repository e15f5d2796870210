"""The choice of how to play a batch. It changes no result."""

from jaxtyping import Int

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Words
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.gaps import rollout_with_gaps
from jaxmatch.engine.online.graphs import Graph
from jaxmatch.engine.online.player import Player
from jaxmatch.engine.online.rollout import Outcome, rollout_batch
from jaxmatch.engine.online.serial import plays_serially, rollout_serially


def play_batch(
    graph: Graph,
    player: Player,
    arrivals: Arrivals,
    horizon: Int[Table, ""],
    keys: Words,
    record: bool = True,
    gaps: bool = True,
) -> Outcome:
    """Play sequences, which are on the last axis, and `record` each move.

    Only with `gaps` may an empty step come before an arrival.
    """
    if plays_serially(graph, player):
        return rollout_serially(graph, player, arrivals, horizon, keys, record)
    outcome = (rollout_with_gaps if gaps else rollout_batch)(graph, player, arrivals, horizon, keys)
    return outcome if record else outcome._replace(bins=None, gains=None)
