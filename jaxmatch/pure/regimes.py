"""A problem under other rates, which may be traced."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmatch.common.errors import InputError, is_traced
from jaxmatch.engine.arrays import Table
from jaxmatch.engine.arrivals.alias import AliasTable
from jaxmatch.engine.arrivals.laws import Constant, Scheduled, Shuffled, traced_law
from jaxmatch.engine.arrivals.sampling import NO_ARRIVAL, Sampler
from jaxmatch.engine.problem import Problem
from jaxmatch.instances.checks import clean_rates
from jaxmatch.pure.inputs import listed, per_item, shardable


def with_rates(problem: Problem, rates: Any) -> Problem:
    """The same graph and horizon under constant `rates`, which are rescaled to that horizon.

    There is one rate for each true type. In a stack, pad the shorter ones with 0. Bad rates are
    refused. If they are traced and cannot be, nobody arrives and every value is NaN.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> problem = jm.pure.problem(graph)
        >>> regime = jm.pure.with_rates(problem, np.array([0.0, 2.0]))
        >>> jm.pure.sample(regime, jax.random.key(0)).types[:3].tolist()
        [1, 1, -1]
    """
    listed(problem, "pure.with_rates")
    if isinstance(problem.sampler.types, Shuffled):
        raise InputError(
            "Shuffled arrivals need whole rates, which pure.with_rates cannot check. Use iid or "
            "poisson arrivals, or give pure.stack a list made by instance.with_rates."
        )
    if problem.graph.rule.is_timed and isinstance(problem.sampler.types, Scheduled):
        raise InputError(
            "The durations of this problem run on the clock of its schedule, which constant rates "
            "would not fit. Make the problem from instance.with_rates(instance.rates)."
        )
    types = problem.graph.counts.types
    if not is_traced(rates) and np.ndim(rates) == 1:
        rates = clean_rates(rates, 1, len(rates))[0]
    rates, valid = per_item(rates, types, problem.types, "rates", "type")
    return problem._replace(sampler=_sampler(problem.sampler, rates, valid, types))


def checked(problem: Problem, values: Float[Table, "..."]) -> Float[Array, "..."]:
    """`values`, or NaN if the problem has traced rates that would have been refused."""
    return jnp.where(has_rates(problem), values, jnp.nan)


def has_rates(problem: Problem) -> Bool[Array, ""]:
    """Whether the problem's rates are valid."""
    return ~jnp.isnan(problem.sampler.types.rates[0])


@shardable
@jax.jit
def _sampler(
    sampler: Sampler, rates: Float[Array, " types"], valid: Bool[Array, ""], types: Array
) -> Sampler:
    valid &= rates.max() > 0
    law = traced_law(jnp.where(valid, rates / rates.max(), 0), types, sampler.horizon)
    offsets, keep, other = law.table
    table = AliasTable(offsets, jnp.where(valid, keep, 0), jnp.where(valid, other, NO_ARRIVAL))
    return dataclasses.replace(sampler, types=Constant(table, jnp.where(valid, law.rates, jnp.nan)))
