"""Sampling batches of arrival sequences: the types, and if needed the times and the neighbours."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import unknown_name
from jaxmatch.engine.arrays import Table, static, take
from jaxmatch.engine.arrivals.bits import Words, threefry, unit_interval
from jaxmatch.engine.arrivals.laws import Law, Scheduled, law_of
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.sizes import FEWEST_STEPS, SizeClass, padded
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance

MODELS = ("iid", "poisson", "shuffled")
NO_ARRIVAL = -1
EARLY_STEPS = 2**21  # Below this, a float32 product is precise enough to find a time's step.
BLOCK = FEWEST_STEPS  # Steps are drawn this many at a time, up to the horizon and no further.


class Drawn(NamedTuple):
    """The neighbours of drawn arrivals: the first `degree` bins of the permutation of `seed`.

    `head` holds the first few of them, computed in advance.
    """

    degree: Int[Array, "steps *sequences"]
    seed: Words
    head: Int[Array, "steps head *sequences"]


class Arrivals(NamedTuple):
    """A sequence, with time on the first axis. A batch has sequences on the last.

    Attributes:
        types: The type that comes at each step, or -1 for nobody.
        times: The share of the horizon that has passed. Without it, step k is at k / horizon.
        drawn: On a drawn instance, each arrival's own neighbours.
    """

    types: Int[Array, "steps *sequences"]
    times: Float[Array, "steps *sequences"] | None = None
    drawn: Drawn | None = None


class Degrees(NamedTuple):
    """What a drawn arrival needs to draw its neighbours. `places` are those of the head."""

    of_classes: Int[Table, " classes"]
    bins: Int[Table, ""]
    places: Int[Table, " head"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampler:
    """What sampling needs to know of an instance. `steps` is the padded length of a sequence."""

    types: Law
    horizon: Int[Table, ""]
    degrees: Degrees | None
    poisson: bool = static()
    steps: int = static()

    @property
    def has_gaps(self) -> bool:
        """Whether an empty step can come before an arrival."""
        return isinstance(self.types, Scheduled)


def steps_for(horizon: int, model: str) -> int:
    """The longest sequence. A Poisson count exceeds it with a probability below 1e-17."""
    if model not in MODELS:
        raise unknown_name("arrival model", model, MODELS)
    return horizon + (model == "poisson") * math.ceil(9 * math.sqrt(horizon) + 16)


def step_at(time: Float[Array, "*shape"], horizon: Table) -> Int[Array, "*shape"]:
    """The step in which `time`, a share of the horizon, falls."""
    # The time of step k is k / horizon, and may have been rounded down.
    step = (time * jnp.float32(horizon) * np.float32(1 + 2**-22)).astype(jnp.int32)
    return jnp.minimum(jnp.where(step < EARLY_STEPS, step, _late_step(time, horizon)), horizon - 1)


def _late_step(time: Float[Array, "*shape"], horizon: Table) -> Int[Array, "*shape"]:
    """floor((time + 2**-25) * horizon) in fixed point, which is exact up to 2**24 steps."""
    share = (jnp.minimum(time, np.float32(1 - 2**-24)) * 2.0**32).astype(jnp.uint32) + 2**7
    (high, low), (upper, lower) = ((n >> 16, n & 0xFFFF) for n in (share, jnp.uint32(horizon)))
    middle = low * upper + (high * lower & 0xFFFF) + (low * lower >> 16)
    return (high * upper + (high * lower >> 16) + (middle >> 16)).astype(jnp.int32)


def listed_sampler(instance: AnyInstance, sizes: SizeClass, model: str, steps: int) -> Sampler:
    """Tabulate the arrival law of `instance` under one of `MODELS`."""
    law = law_of(instance, sizes, model, steps)
    return Sampler(law, np.array(instance.horizon, np.int32), None, model == "poisson", steps)


def drawn_sampler(instance: DrawnInstance, sizes: SizeClass, model: str, steps: int) -> Sampler:
    """`listed_sampler` for arrivals that draw their own neighbours."""
    degrees = Degrees(
        padded(instance.degrees.astype(np.int32), sizes.types),
        np.array(instance.bins, np.int32),
        np.arange(head_width(sizes), dtype=np.int32),
    )
    return dataclasses.replace(listed_sampler(instance, sizes, model, steps), degrees=degrees)


def head_width(sizes: SizeClass) -> int:
    """How many neighbours of each drawn arrival are drawn in advance."""
    return sizes.degree if sizes.degree <= 8 else 4


def sample_batch(
    sampler: Sampler, keys: Words, wanted: Bool[Array, " sequences"] | bool = True
) -> Arrivals:
    """One sequence for each key. Those that are not `wanted` stay empty."""

    def block(first: Array, elapsed: Array) -> tuple[Arrivals, Array]:
        step = first + jnp.arange(BLOCK, dtype=jnp.int32)[:, None]
        present, times, now = step < sampler.horizon, None, step
        if sampler.poisson:
            gaps = -jnp.log(unit_interval(threefry(keys, step, 1)[0]))
            sums = elapsed + jnp.cumsum(gaps, axis=0)
            times, elapsed = sums / jnp.float32(sampler.horizon), sums[-1]
            # Empty draws thin the process, so each period's count is Poisson with its own mean.
            present, now = times < 1, step_at(jnp.minimum(times, 1), sampler.horizon)
        present &= wanted
        types, drawn = sampler.types.at(keys, step, now, sampler.horizon), None
        if sampler.degrees is not None:
            degrees, bins, places = sampler.degrees
            seed = threefry(keys, step, 2)
            head = shuffled_bins((seed[0][:, None], seed[1][:, None]), places[:, None], bins)
            drawn = Drawn(jnp.where(present, take(degrees, types), 0), seed, head)
        return Arrivals(jnp.where(present, types, NO_ARRIVAL), times, drawn), elapsed

    def extend(state: tuple[Array, Array, Arrivals]) -> tuple[Array, Array, Arrivals]:
        number, elapsed, whole = state
        first = number * BLOCK
        part, elapsed = block(first, elapsed)
        whole = jax.tree.map(
            lambda a, b: lax.dynamic_update_slice_in_dim(a, b, first, 0), whole, part
        )
        return number + 1, elapsed, whole

    def unfinished(state: tuple[Array, Array, Arrivals]) -> Any:
        # Count blocks, not steps: given a constant bound, XLA miscounts a loop with a stride.
        number, elapsed, _ = state
        if sampler.poisson:
            return (number < sampler.steps // BLOCK) & (elapsed < sampler.horizon).any()
        return number < (sampler.horizon + BLOCK - 1) // BLOCK

    start = jnp.int32(0), jnp.zeros(len(keys[0]), jnp.float32), _nobody(sampler, len(keys[0]))
    return lax.while_loop(unfinished, extend, start)[2]


def _nobody(sampler: Sampler, sequences: int) -> Arrivals:
    shape, drawn = (sampler.steps, sequences), None
    if sampler.degrees is not None:
        head = jnp.zeros((sampler.steps, len(sampler.degrees.places), sequences), jnp.int32)
        seed = jnp.zeros(shape, jnp.uint32)
        drawn = Drawn(jnp.zeros(shape, jnp.int32), (seed, seed), head)
    times = jnp.ones(shape, jnp.float32) if sampler.poisson else None
    return Arrivals(jnp.full(shape, NO_ARRIVAL, jnp.int32), times, drawn)
