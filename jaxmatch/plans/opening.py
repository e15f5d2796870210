"""What a user says that the bins hold at the start, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.engine.online.occupancy import empty_occupancy
from jaxmatch.instances.alignment import Values, ids_of, is_default, is_pandas
from jaxmatch.instances.checks import name_of, one_each, real_array
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.ledger import Held, Ledger

MOST_ARRIVALS = 2**30


def opening(
    instance: Instance, loads: Values | None, spent: Values | None, held: Any, arrivals: int
) -> tuple[Ledger, Held | None]:
    """The books before the first arrival. The arguments are those of `Plan.start`."""
    if spent is not None and instance.budgets is None:
        raise InputError("The plan has no budgets; leave out spent, or give loads.")
    if held is not None and not instance.disposal:
        raise InputError("The plan has no free disposal; give loads in the place of held.")
    if loads is not None and instance.disposal:
        raise InputError(
            "Under free disposal a bin's weights count, and not only their number. "
            "In the place of loads, give held={bin: [weight, ...]}."
        )
    taken = _up_to(instance.capacities, loads, instance, "load", "capacity")
    if (bad := np.flatnonzero(taken % 1)).size:
        raise InputError(
            f"The load of bin {name_of(bad[0], instance._bin_labels)} is {taken[bad[0]]:g}; "
            "give a whole number of arrivals. Money goes in spent."
        )
    budgets = np.zeros(instance.bins) if instance.budgets is None else instance.budgets
    paid = _up_to(budgets, spent, instance, "spent sum", "budget")
    places = None
    if held is not None:
        taken, places = _held(instance, held)
    arrivals = whole_number("arrivals", arrivals, 0, MOST_ARRIVALS)
    return Ledger(instance, taken.astype(int).tolist(), [0] * instance.bins, paid, arrivals), places


def _up_to(
    limits: np.ndarray, given: Any, instance: Instance, noun: str, limit: str
) -> Float[np.ndarray, " bins"]:
    """One number for each bin. A mapping may leave out those that are 0."""
    name, bins = f"{noun}s", instance.bins
    if isinstance(given, Mapping) or (is_pandas(given, "Series") and not is_default(given.index)):
        ids = ids_of(given.keys(), instance._bin_labels, bins, name, "bin")
        numbers = one_each([number for _, number in given.items()], len(ids), name, "bin")
        given = np.bincount(ids, numbers, bins)
    values = one_each(0 if given is None else given, bins, name, "bin")
    fits = np.isfinite(values) & (values >= 0) & (values <= limits * (1 + 1e-14))
    if (bad := np.flatnonzero(~fits)).size:
        raise InputError(
            f"The {noun} of bin {name_of(bad[0], instance._bin_labels)} is {values[bad[0]]:.15g}; "
            f"give a number from 0 to its {limit}, {limits[bad[0]]:.15g}."
        )
    return values


def _held(instance: Instance, held: Any) -> tuple[np.ndarray, Held]:
    if not isinstance(held, Mapping):
        raise InputError("held is not a mapping; give {bin: [weight, ...]}.")
    empty, unit = empty_occupancy(instance).held, float(instance._units.unit)
    assert empty is not None
    loads, places = np.zeros(instance.bins), empty.whole()
    ids = ids_of(held, instance._bin_labels, instance.bins, "held weights", "bin")
    for bin_, given in zip(ids, held.values(), strict=True):
        weights, capacity = real_array(given, "held weights").ravel(), instance.capacities[bin_]
        name = name_of(bin_, instance._bin_labels)
        if len(weights) > capacity:
            raise InputError(
                f"Bin {name} is given {len(weights):,} weights, and holds {capacity:,}; "
                "keep the heaviest."
            )
        units = np.rint(np.where((weights >= 0) & (weights < 2**53 * unit), weights, 0) / unit)
        if (bad := np.flatnonzero(~(np.abs(units * unit - weights) <= 1e-6 * units * unit))).size:
            raise InputError(
                f"Bin {name} is given the weight {weights[bad[0]]:.15g}; give weights of the "
                f"plan's edges, or other multiples of {unit:g}."
            )
        loads[bin_], places[bin_, capacity - len(units) : capacity] = len(units), np.sort(units)
    return loads, places
