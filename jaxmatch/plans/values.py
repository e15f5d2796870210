"""What arrivals with values of their own are worth, on each of their edges."""

import numbers
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.amounts import Amount
from jaxmatch.engine.online.occupancy import Occupancy
from jaxmatch.instances.bands import band_of
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.units import TOTAL_BITS

Types = Int[np.ndarray, " arrivals"]
Values = Float[np.ndarray, " arrivals"]


def clean_value(value: Any, place: int | None = None, undone: str = "assigned") -> float:
    """`value` as a float, if it is a finite number of 0 or more."""
    is_number = isinstance(value, numbers.Number) and not isinstance(value, bool | complex)
    if is_number and 0 <= (number := float(value)) < np.inf:
        return number
    name = "The value" if place is None else f"values[{place}]"
    raise InputError(
        f"{name} is {value!r}, and nothing was {undone}. Give a finite number of 0 or more."
    )


def planned_types(instance: Instance, types: Types, values: Values | None) -> Types:
    """The types as the policy knows them: with a forecast of values, the arrivals' bands."""
    if (bands := instance._bands) is None:
        return types
    if values is None:
        raise InputError(
            "The plan was made for arrivals with values, and nothing was assigned. Give value= to "
            "assign, or values= to assign_many."
        )
    return band_of(bands.offsets, bands.lows, types, values)


def mean_value(instance: Instance, type_: int) -> float | None:
    """The value that a forecast expects of an arrival of a whole type, if it has values."""
    if (bands := instance._bands) is None:
        return None
    own = slice(*bands.offsets[type_ : type_ + 2])
    rates = instance.rates[own]
    return float(np.average(bands.means[own], weights=rates if rates.any() else None))


def edge_worth(
    instance: Instance, types: Types, values: Values, width: int
) -> Float[np.ndarray, "arrivals width"]:
    """Each arrival's value times the weights of its planned type, padded with 0."""
    weights = instance.edge_weights if instance._bands is None else instance._bands.weights
    if not len(weights):
        return np.zeros((len(types), width))
    starts, stops = instance.matrix.indptr[types, None], instance.matrix.indptr[types + 1, None]
    edges = starts + np.arange(width)
    return np.where(edges < stops, weights.take(edges, mode="clip"), 0) * values[:, None]


def in_whole_units(instance: Instance, worth: Float[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
    """`worth` in the unit of an instance's `_for_values`."""
    unit = instance._units.unit
    if (most := worth.max(initial=0)) >= (limit := 2.0**TOTAL_BITS * float(unit)):
        raise InputError(
            f"An arrival is worth {most:g}, and this plan counts only up to {limit:.2g}. Nothing "
            "was assigned. Correct its value, or make the plan from a log with such values."
        )
    return np.rint(worth * float(1 / unit)).astype(np.int64)


def weight_of(instance: Instance, type_: int, bin_: int, values: Values | None) -> tuple[int, int]:
    """The planned type of an offer that is being confirmed, and its weight in units."""
    if instance._fine and values is None:
        raise InputError(
            "This allocator serves arrivals with values, and nothing was confirmed. Give value= as "
            "it was given to assign, or 1 if it was left out there."
        )
    types = planned_types(instance, np.array([type_]), values)
    first, stop = instance.matrix.indptr[types[0] :][:2]
    if not (places := np.flatnonzero(instance.edge_bins[first:stop] == bin_)).size:
        raise InputError(
            f"Bin {instance.bin_labels[bin_]!r} is no neighbour of that type in this plan, and "
            "nothing was confirmed. Give the bin that assign gave."
        )
    weights = instance._units.weights[first:stop]
    if values is not None:
        weights = in_whole_units(instance, edge_worth(instance, types, values, stop - first)[0])
    return int(types[0]), int(weights[places[0]])


def require_any_amounts(name: str, tables: Any) -> None:
    """Refuse a policy whose tables list the amounts that a bin can hold, as `optimal`'s may."""
    nodes = jax.tree.leaves(tables, lambda node: isinstance(node, Amount | Occupancy))
    if any(isinstance(node, Amount) for node in nodes):
        raise InputError(
            f"Policy {name!r} knows only the sums that the plan's own weights can leave in a bin, "
            "so it cannot serve other values. Use another policy, such as mean-field."
        )
