"""Which type comes at each step: by constant rates, by a schedule, or from a fixed list.

A law's `at` takes the numbers of the draws, and the step at which each is made. The two differ
only under Poisson arrivals, where a step may hold several draws or none.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrays import Table, materialised, narrowed, take
from jaxmatch.engine.arrivals.alias import AliasTable, alias_table, draw
from jaxmatch.engine.arrivals.bits import Words, below, threefry
from jaxmatch.engine.arrivals.neighbours import shuffled_bins
from jaxmatch.engine.sizes import SizeClass, entries, padded, padded_lookups, power_of_two
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.instance import Instance

Draws = Int[Array, "steps 1"]
Steps = Int[Array, "steps #sequences"]
Types = Int[Array, "steps sequences"]


class Constant(NamedTuple):
    """Every step draws from the same rates."""

    table: AliasTable

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        return draw(self.table, _bits(keys, draws))


class Scheduled(NamedTuple):
    """Every step draws from its period's distribution, whose items are types or -1."""

    table: AliasTable
    items: Int[Table, " items"]
    periods: Int[Table, " steps"]

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        (offsets, keep, other), period = self.table, take(self.periods, steps)
        first, bits = take(offsets, period), _bits(keys, draws)
        column = first + below(bits[0], take(offsets, period + 1) - first)
        item = jnp.where((bits[1] >> 1) < take(keep, column), column, take(other, column))
        return take(self.items, item)


class Shuffled(NamedTuple):
    """The same arrivals in every sequence, in an order of its own."""

    types: Int[Table, " steps"]

    def at(self, keys: Words, draws: Draws, steps: Steps, horizon: Table) -> Types:
        return take(self.types, shuffled_bins(keys, draws, horizon))


Law = Constant | Scheduled | Shuffled


def law_of(instance: AnyInstance, sizes: SizeClass, model: str, steps: int) -> Law:
    """The law of `instance` under the arrival `model`, for sequences padded to `steps`."""
    if instance.schedule is not None:
        if model == "shuffled":
            raise InputError(
                "A schedule fixes when each type comes, so arrivals cannot be 'shuffled'. Use iid "
                "or poisson, or drop the schedule with instance.with_rates(instance.rates)."
            )
        return _scheduled(instance, steps)  # type: ignore[arg-type]
    if model == "shuffled":
        return Shuffled(padded(_exactly_the_rates(instance), steps))
    offsets, keep, other = alias_table(instance.rates)
    length = entries(power_of_two(sizes.types))
    return Constant(AliasTable(offsets, padded(keep, length), padded(other, length)))


def _bits(keys: Words, draws: Draws) -> Words:
    # Fused with the reading of a table, they would be made one at a time, and not as vectors.
    low, high = threefry(keys, draws, 0)
    return materialised(low), materialised(high)


def _scheduled(instance: Instance, steps: int) -> Scheduled:
    schedule, lengths = instance.schedule, instance._period_steps
    assert schedule is not None
    # A sum that is whole but for rounding leaves no step empty.
    spare = lengths - schedule.sum(axis=1)
    ends = schedule.indptr[1:]
    masses = np.insert(schedule.data, ends, np.where(spare > 1e-9 * lengths, spare, 0))
    table = alias_table(masses, schedule.indptr + np.arange(len(lengths) + 1))
    tables = padded_lookups((table, np.insert(schedule.indices, ends, -1)))
    return narrowed(Scheduled(*tables, padded(np.repeat(np.arange(len(lengths)), lengths), steps)))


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
