"""Take the largest gain if it reaches one threshold, which is tuned on sequences of its own."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.online.candidates import Candidates
from jaxmatch.engine.online.policy import Policy
from jaxmatch.guides.briefing import Briefing
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.prepared import Prepared

SEQUENCES = 512
ARRIVALS = 2**16  # For each candidate. Long sequences vary less, so fewer of them do.
FEWEST_SEQUENCES = 8
CANDIDATES = 8


def prepare(briefing: Briefing) -> Float[np.ndarray, " 1"]:
    instance, source = briefing.instance, briefing._source
    if instance.weights is None or not instance.weights.any():
        return np.zeros(1)
    total = int(np.clip(ARRIVALS // instance.horizon, FEWEST_SEQUENCES, SEQUENCES))
    device, size = jax.local_devices()[0], source.batch_size(total)
    batches = [
        source.sample(device, Purpose.TRAINING, first, min(first + size, total), size)
        for first in range(0, total, size)
    ]

    @functools.cache
    def earned(threshold: float) -> int:
        player = Prepared.of(POLICY, np.array([threshold], np.float32), source)
        outcomes = (player.play(device, batch, 0).earned.whole()[0] for batch in batches)
        return sum(sum(values.tolist()) for values in outcomes)

    coarse = _candidates(instance)
    best = int(np.argmax(list(map(earned, coarse))))
    near = np.linspace(coarse[max(best - 1, 0)], coarse[min(best + 1, len(coarse) - 1)], CANDIDATES)
    return np.array([max([coarse[best], *near], key=earned)])


def _candidates(instance: Instance) -> Float[np.ndarray, " candidates"]:
    """0, and quantiles of the weights that arrive, closer together towards the heaviest."""
    shares = np.append(np.linspace(0, 1, CANDIDATES + 1), 1 - 0.5 ** np.arange(4, 10))
    rates = instance.rates[instance.edge_types] + 1e-300
    found = np.quantile(instance.edge_weights, shares, weights=rates, method="inverted_cdf")
    return np.unique(np.append([0], found))


def gain(candidates: Candidates) -> Array:
    return candidates.gains


def step(threshold: Float[Table, " 1"], state: None, arrival: Arrival) -> tuple[None, Array]:
    chosen, largest = arrival.best(gain)
    return state, jnp.where(largest >= threshold[0], chosen, -1)


POLICY = Policy(
    "threshold",
    step,
    prepare=prepare,
    axes="",
    summary="The largest gain, if it reaches a threshold tuned on other sequences.",
)
