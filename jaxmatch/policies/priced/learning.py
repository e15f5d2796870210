"""Correcting a forecast from the arrivals so far.

Each type's true rate is its forecast times a gamma factor of mean 1. The variance of those factors
is read from the counts themselves, so a forecast that they bear out is left as it is.

A refresh multiplies a type's later rates by (1 + v n) / (1 + v e), where n of the type have come, e
were due, and v is that variance.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.common.segments import offsets_of
from jaxmatch.engine.arrays import IN_RANGE, Table
from jaxmatch.engine.online.arrival import Arrival
from jaxmatch.engine.sizes import SizeClass, padded, power_of_two
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.priced.stages import shares_of

LEAST_SHARE = 0.01  # Of the mean rate. No factor could lift a rate of 0.
SPANS = 32

Counts = Int[Array, " types"]


class Forecast(NamedTuple):
    """The arrivals expected in each of some spans of time. If `certain`, their totals will come."""

    bounds: Float[Table, " spans+1"]
    expected: Float[Table, "spans types"]
    certain: Bool[Table, ""]

    def padded(self, sizes: SizeClass) -> "Forecast":
        spans = 1 if len(self.expected) == 1 else SPANS
        expected = padded(self.expected, spans, sizes.types)
        return Forecast(padded(self.bounds, spans + 1, fill=1), expected, self.certain)

    def no_counts(self) -> Counts:
        return jnp.zeros(self.expected.shape[1], jnp.int32)

    def factors(self, counts: Counts, time: Float[Array, ""]) -> Float[Array, " types"]:
        """What to multiply each type's later rates by, after `counts` have come by `time`."""
        due, seen = self._due(time), counts.astype(jnp.float32)
        variance = _variance(due, seen)
        left = self.to_come(counts, time) / jnp.maximum(self._due(1) - due, 1e-6)
        return jnp.where(self.certain, left, (1 + variance * seen) / (1 + variance * due))

    def doubts(self, counts: Counts, time: Float[Array, ""]) -> Float[Array, " types"]:
        """The variance that is left in each of the `factors`, over its square."""
        seen = counts.astype(jnp.float32)
        variance = _variance(self._due(time), seen)
        return jnp.where(self.certain, 0, variance / (1 + variance * seen))

    def to_come(self, counts: Counts, time: Float[Array, ""]) -> Float[Array, " types"]:
        """The arrivals expected after `time`, by which `counts` have come, with nothing learnt."""
        return jnp.maximum(self._due(1) - jnp.where(self.certain, counts, self._due(time)), 0)

    def after(self, time: Float[Array, ""] | float) -> Float[Array, " types"]:
        """The arrivals that the forecast expects after `time`."""
        ahead = jnp.clip((self.bounds[1:] - time) / jnp.maximum(jnp.diff(self.bounds), 1e-9), 0, 1)
        return halving_sum(ahead[:, None] * self.expected)

    def _due(self, time: Float[Array, ""] | float) -> Float[Array, " types"]:
        past = jnp.clip((time - self.bounds[:-1]) / jnp.maximum(jnp.diff(self.bounds), 1e-9), 0, 1)
        return halving_sum(past[:, None] * self.expected)


def _variance(due: Float[Array, " types"], seen: Float[Array, " types"]) -> Float[Array, ""]:
    """That of the factors, from how far the counts are from those that were due."""
    weights = 1 / (1 + due) ** 2
    excess = halving_sum(weights * ((seen - due) ** 2 - seen))
    # Less one standard error, so that chance alone seldom moves a right forecast.
    excess -= jnp.sqrt(2 * halving_sum((weights * due) ** 2))
    return jnp.maximum(excess, 0) / jnp.maximum(halving_sum(weights * due**2), 1e-9)


def check_learn(learn: object, option: str, amount: float | None) -> bool:
    """Whether to learn, where `option` sets the `amount` of refreshing."""
    if learn not in (0, 1):
        raise InputError(f"learn is {learn!r}; give 1 to learn the rates, or 0.")
    if learn and amount == 0:
        raise InputError(f"It learns when it refreshes, which {option}=0 stops; raise that.")
    return bool(learn)


def open_minded(instance: Instance) -> Instance:
    """`instance`, in which no constant rate is too small to be learnt."""
    if instance.schedule is not None:
        return instance
    rates = np.maximum(instance.rates, LEAST_SHARE * instance.rates.mean())
    return dataclasses.replace(instance, rates=rates)


def forecast_of(instance: Instance, certain: bool = False) -> Forecast:
    if instance.schedule is None:
        return Forecast(np.array([0.0, 1.0]), instance.rates[None], np.array(certain))
    periods = offsets_of(instance._period_steps)
    ends = np.unique(periods)
    ends = np.unique(ends[np.linspace(0, len(ends) - 1, SPANS + 1).round().astype(int)])
    expected = (shares_of(ends, periods) @ instance.schedule).toarray()
    return Forecast(ends / instance.horizon, expected, np.array(certain))


def counted(counts: Any, arrival: Arrival) -> Any:
    """`counts` with `arrival`, unless they are None."""
    return None if counts is None else counts.at[arrival.type].add(1, **IN_RANGE)


def halving_sum(terms: Float[Array, "terms ..."]) -> Float[Array, "..."]:
    """A sum in one order, whatever the batch and the padding."""
    spare = power_of_two(len(terms)) - len(terms)
    terms = jnp.pad(terms, [(0, spare)] + [(0, 0)] * (terms.ndim - 1))
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return terms[0]
