"""Which type comes at each step: by constant rates, by a schedule, or from a fixed list.

A law's `at` takes the numbers of the draws, and the step at which each is made. The two differ
only under Poisson arrivals, where a step may hold several draws or none. Its `rates` are the
expected arrivals of each padded type in a sequence.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table, bit_length, materialised, narrowed, take
from jaxmatch.engine.arrivals.alias import AliasTable, alias_table, draw
from jaxmatch.engine.arrivals.bits import Words, below, threefry
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.segments import segments_of
from jaxmatch.engine.sizes import SizeClass, entries, padded, padded_lookups, power_of_two
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.instance import Instance

Draws = Int[Array, "steps 1"]
Steps = Int[Array, "steps #sequences"]
Types = Int[Array, "steps sequences"]
Rates = Float[Table, " types"]


class Constant(NamedTuple):
    """Every step draws from the same rates."""

    table: AliasTable
    rates: Rates

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        return draw(self.table, _bits(keys, draws))


class Scheduled(NamedTuple):
    """Every step draws from its period's distribution, whose items are types or -1."""

    table: AliasTable
    items: Int[Table, " items"]
    periods: Int[Table, " steps"]
    rates: Rates

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        (offsets, keep, other), period = self.table, take(self.periods, steps)
        first, bits = take(offsets, period), _bits(keys, draws)
        column = first + below(bits[0], take(offsets, period + 1) - first)
        item = jnp.where((bits[1] >> 1) < take(keep, column), column, take(other, column))
        return take(self.items, item)


class Shuffled(NamedTuple):
    """Every sequence has the same arrivals, in a random order."""

    types: Int[Table, " steps"]
    rates: Rates

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        return take(self.types, shuffled_bins(keys, draws, horizon))


Law = Constant | Scheduled | Shuffled


def law_of(instance: AnyInstance, sizes: SizeClass, model: str, steps: int) -> Law:
    """The law of `instance` under the arrival `model`, for sequences padded to `steps`."""
    rates = padded(instance.rates.astype(np.float32), sizes.types)
    if instance.schedule is not None:
        if model == "shuffled":
            raise InputError(
                "A schedule fixes when each type comes, so arrivals cannot be 'shuffled'. Use iid "
                "or poisson, or drop the schedule with instance.with_rates(instance.rates)."
            )
        return _scheduled(instance, steps, rates)  # type: ignore[arg-type]
    if model == "shuffled":
        return Shuffled(padded(_exactly_the_rates(instance), steps), rates)
    offsets, keep, other = alias_table(instance.rates)
    length = entries(power_of_two(sizes.types))
    return Constant(AliasTable(offsets, padded(keep, length), padded(other, length)), rates)


def traced_law(weights: Rates, types: Int[Table, ""], horizon: Int[Table, ""]) -> Constant:
    """The constant law of `law_of`, built in JAX from a weight for each padded type."""
    items = power_of_two(len(weights))
    # The true types fix the number of columns, so that padding changes no draw.
    offsets = jnp.stack([jnp.int32(0), 1 << bit_length(types - 1), jnp.int32(items)])
    table = alias_table(jnp.pad(weights, (0, items - len(weights))), offsets)
    keep, other = (jnp.pad(part, (0, entries(items) - items)) for part in table[1:])
    whole = segments_of(jnp.array([0, len(weights)], jnp.int32), len(weights))
    return Constant(
        AliasTable(offsets[:2], keep, other), weights * (horizon / whole.totals(weights))
    )


def _bits(keys: Words, draws: Draws) -> Words:
    # If XLA fused the generator with the table lookup, it would not vectorise the generator.
    low, high = threefry(keys, draws, 0)
    return materialised(low), materialised(high)


def _scheduled(instance: Instance, steps: int, rates: Rates) -> Scheduled:
    schedule, lengths = instance.schedule, instance._period_steps
    assert schedule is not None
    # What a period's rates leave over is the chance of an empty step. Ignore mere rounding error.
    spare = lengths - schedule.sum(axis=1)
    ends = schedule.indptr[1:]
    masses = np.insert(schedule.data, ends, np.where(spare > 1e-9 * lengths, spare, 0))
    table = alias_table(masses, schedule.indptr + np.arange(len(lengths) + 1))
    tables = padded_lookups((table, np.insert(schedule.indices, ends, -1)))
    periods = padded(np.repeat(np.arange(len(lengths)), lengths), steps)
    return narrowed(Scheduled(*tables, periods, rates))


def _exactly_the_rates(instance: AnyInstance) -> Int[np.ndarray, " horizon"]:
    counts = np.rint(instance.rates)
    if not np.allclose(instance.rates, counts, rtol=1e-9, atol=1e-12):
        worst = np.abs(instance.rates - counts).argmax()
        name = getattr(instance, "type_labels", range(len(counts)))[worst]
        raise InputError(
            f"Shuffled arrivals bring each type exactly its rate, and type {name!r} has the rate "
            f"{instance.rates[worst]:.10g}. Give whole rates, or use iid arrivals."
        )
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts.astype(np.int64))
