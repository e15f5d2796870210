"""Batches of arrival sequences."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from jaxmatch.common.errors import unknown_name
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.alias import AliasTable, alias_table, draw
from jaxmatch.engine.arrivals.bits import Words, sequence_keys, threefry, unit_interval
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.runtime.batches import batch_jit

MODELS = ("iid", "poisson")
NO_ARRIVAL = -1


class Drawn(NamedTuple):
    """The neighbourhoods of drawn arrivals. `head` holds the first few neighbours of each."""

    degree: Int[Array, "steps sequences"]
    seed: Words
    head: Int[Array, "steps sequences head"]


class Arrivals(NamedTuple):
    """Sequences, with time on the first axis. Unused steps have the type `NO_ARRIVAL`.

    Without `times`, step k happens at time k / steps.
    """

    types: Int[Array, "steps sequences"]
    times: Float[Array, "steps sequences"] | None = None
    drawn: Drawn | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampler:
    """What sampling needs to know of an instance."""

    types: AliasTable
    degrees: Int[Table, " classes"] | None
    horizon: int = static()
    poisson: bool = static()
    bins: int = static()
    head: int = static()

    @property
    def steps(self) -> int:
        """The padded length of a sequence. A Poisson count exceeds it with probability < 1e-17."""
        return self.horizon + self.poisson * math.ceil(9 * math.sqrt(self.horizon) + 16)


def make_sampler(instance: AnyInstance, model: str = "iid") -> Sampler:
    """Tabulate the arrival law of `instance` under one of `MODELS`."""
    if model not in MODELS:
        raise unknown_name("arrival model", model, MODELS)
    degrees, head = None, 0
    if isinstance(instance, DrawnInstance):
        degrees, head = instance.degrees.astype(np.int32), head_width(instance)
    types = alias_table(instance.rates)
    return Sampler(types, degrees, instance.horizon, model == "poisson", instance.bins, head)


def widest_partial_degree(instance: DrawnInstance) -> int:
    """The largest degree of an arrival that is not adjacent to every bin."""
    return int(instance.degrees[instance.degrees < instance.bins].max(initial=0))


def head_width(instance: DrawnInstance) -> int:
    """How many neighbours of each arrival are drawn in advance."""
    widest = widest_partial_degree(instance)
    return max(widest, 2) if widest <= 8 else 4


@batch_jit("size")
def sample(
    sampler: Sampler, root: UInt32[Table, " 2"], start: int, stop: int, size: int
) -> Arrivals:
    """Sequences `start` to `stop`, padded to `size` with empty ones."""
    numbers = start + jnp.arange(size, dtype=jnp.int32)
    key = sequence_keys(jnp.asarray(root), numbers)
    step = jnp.arange(sampler.steps, dtype=jnp.int32)[:, None]
    present, times = numbers < stop, None
    if sampler.poisson:
        gaps = -jnp.log(unit_interval(threefry(key, step, 1)[0]))
        times = jnp.cumsum(gaps, axis=0) / sampler.horizon
        present = present & (times < 1)
    types = draw(sampler.types, threefry(key, step, 0))
    drawn = None
    if sampler.degrees is not None:
        seed = threefry(key, step, 2)
        places = jnp.arange(sampler.head, dtype=jnp.int32)[:, None, None]
        head = jnp.moveaxis(shuffled_bins(seed, places, sampler.bins), 0, -1)
        drawn = Drawn(jnp.where(present, take(sampler.degrees, types), 0), seed, head)
    return Arrivals(jnp.where(present, types, NO_ARRIVAL), times, drawn)
