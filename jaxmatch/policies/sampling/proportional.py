"""Drawing a free neighbour in proportion to a weight, by a race of exponential clocks.

Each neighbour draws an exponential time at the rate of its weight, and the earliest wins. That
takes one pass and no sum, so rounding cannot depend on how sequences are batched.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.engine.arrays import Table, take
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.candidates import uniforms as uniforms
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.choice import Guide, guide_shares, listed_guide
from jaxmatch.instances.drawn import DrawnInstance


def race_score(candidates: Candidates, weights: Float[Array, "..."]) -> Float[Array, "..."]:
    """A score under which each candidate wins in proportion to its weight. Weight 0 gets -inf."""
    return -jnp.where(weights > 0, -jnp.log(candidates.uniforms) / weights, jnp.inf)


def race_of_edges(candidates: Candidates, weights: Float[Table, " edges"]) -> Array:
    """`race_score` for a table with a weight on each edge."""
    return race_score(candidates, weights[candidates.edges])


def draw_free(arrival: Arrival, score: Callable[..., Array], *arrays: Any) -> Int[Array, ""]:
    """The free neighbour that wins under a `race_score`, or -1 if none has any weight."""
    chosen, best = arrival.best(score, *arrays, among="free")
    return jnp.where(best > -jnp.inf, chosen, -1)


def edge_weights(guide: Guide) -> Any:
    """The guide's value on each edge, and a 0 so that the table is readable even with no edge."""
    return guide.values.__array_namespace__().append(guide.values, 0.0)


def guide_weights(briefing: Briefing, guide: str) -> Float[np.ndarray, " weights"]:
    """The guide's value on each edge, or on a drawn instance its share of each class."""
    if isinstance(briefing.instance, DrawnInstance):
        return guide_shares(briefing, guide)
    return edge_weights(listed_guide(briefing, guide))


def evenly_free(arrival: Arrival, weights: Float[Table, " classes"]) -> Int[Array, ""]:
    """`draw_free` on a drawn instance, where all edges of a class weigh the same."""
    return jnp.where(take(weights, arrival.type) > 0, arrival.random_free(), -1)
