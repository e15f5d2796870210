"""Rate regimes: other rates for the same graph.

On an instance with a schedule, `small` splits it, `noisy` perturbs each type and keeps each
period's sum, and the other regimes replace it.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from jaxmatch.common.errors import InputError, real_number, unknown_name, whole_number
from jaxmatch.common.segments import apportion
from jaxmatch.common.specs import Value, parse_spec
from jaxmatch.instances import schedules
from jaxmatch.instances.bands import edges_of
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance, require_instance, require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS, MAX_SEED, check_size

GIVEN = "given"
RANGES = {
    "load": (1e-9, 1e9),
    "rate": (1e-9, 1e9),
    "exponent": (0, 100),
    "concentration": (1e-6, 1e12),
    "sigma": (0, 100),
    "share": (0, 1),
    "at": (0, 1),
    "width": (1e-6, 1e6),
    "height": (1e-6, 1e6),
    "strength": (0, 1),
}
WHOLE_RANGES = {"seed": (0, MAX_SEED), "periods": (1, LIMITS["periods"])}


def rerate(instance: AnyInstance, regime: str = GIVEN, /, **settings: Value) -> AnyInstance:
    """`instance` under a regime, as `rerate(x, "zipf:exponent=2")` or `rerate(x, load=1.5)`.

    The regimes are `given`, `integral`, `uniform`, `small` (`rate`), `zipf` (`exponent`, `seed`),
    `dirichlet` (`concentration`, `seed`) and `noisy` (`sigma`, `seed`). `peak` (`share`, `at`,
    `width`, `height`, `periods`, `seed`) and `drift` (`strength`, `periods`, `seed`) spread the
    rates over a schedule, and `flat` evens one out. Each keeps the horizon, unless `load` sets it
    to that many arrivals per unit of capacity.

    Example:
        >>> graph = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> jm.rerate(graph, "uniform", load=3).rates.tolist()  # Three arrivals for each bin.
        [3.0, 3.0]
    """
    require_instance(instance)
    if not isinstance(regime, str):
        raise unknown_name("regime", regime, REGIMES)
    name, written = parse_spec(regime)
    checked = regime_settings(name, written | settings)
    if name not in (GIVEN, "noisy", "flat"):
        require_listed(instance, f"The regime {name!r}")
    if "load" in checked:
        instance = _loaded(instance, checked.pop("load"))
    return REGIMES[name][0](instance, **checked)


def regime_settings(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings`, checked and with the regime's defaults."""
    if name not in REGIMES:
        raise unknown_name("regime", name, REGIMES)
    checked = dict(REGIMES[name][1])
    known = [*checked, "load"]
    for key, value in settings.items():
        if key not in known:
            raise unknown_name(f"{name} setting", key, known)
        place = f"{key} of the regime {name!r}"
        if key in WHOLE_RANGES:
            checked[key] = whole_number(place, value, *WHOLE_RANGES[key])
        else:
            checked[key] = real_number(place, value, *RANGES[key])
    return checked


def _loaded(instance: AnyInstance, load: float) -> AnyInstance:
    room = instance.bins if isinstance(instance, DrawnInstance) else _room(instance)
    horizon = int(load * room + 0.5)
    if not 1 <= horizon <= LIMITS["arrivals"]:
        raise InputError(
            f"A load of {load:g} on a capacity of {room:,} is {horizon:,} arrivals; "
            f"give a load that makes 1 to {LIMITS['arrivals']:,}."
        )
    return instance.with_horizon(horizon)


def _room(instance: Instance) -> int:
    """About how many arrivals the bins can take."""
    room = instance.capacities.astype(float)
    for model in instance._models:
        room = model.room(instance, room)
    return round(room.sum())


def _given(instance: AnyInstance) -> AnyInstance:
    return instance


def _integral(instance: Instance) -> AnyInstance:
    if instance.has_integral_rates:
        return _constant(instance, instance.rates.round())
    total = max(round(instance.rates.sum()), 1)
    whole = apportion(instance.rates, np.array([0, instance.types]), np.array([total]))
    return _constant(instance, whole, total)


def _uniform(instance: Instance) -> AnyInstance:
    return _constant(instance, np.ones(instance.types))


def _flat(instance: AnyInstance) -> AnyInstance:
    if isinstance(instance, DrawnInstance) or instance.schedule is None:
        return instance
    return _constant(instance, instance.rates)


def _peak(
    instance: Instance,
    share: float,
    at: float,
    width: float,
    height: float,
    periods: int,
    seed: int,
) -> AnyInstance:
    bump = np.exp(-0.5 * ((_middles(periods) - at) / width) ** 2)
    return _two_courses(instance, np.ones(periods), 1 + (height - 1) * bump, share, seed)


def _drift(instance: Instance, strength: float, periods: int, seed: int) -> AnyInstance:
    slope = strength * (2 * _middles(periods) - 1)
    return _two_courses(instance, 1 - slope, 1 + slope, 0.5, seed)


def _middles(periods: int) -> Float[np.ndarray, " periods"]:
    return (np.arange(periods) + 0.5) / periods


def _two_courses(
    instance: Instance,
    usual: Float[np.ndarray, " periods"],
    other: Float[np.ndarray, " periods"],
    share: float,
    seed: int,
) -> Instance:
    """A random `share` of the types spread their rates as `other`, and the rest as `usual`."""
    check_size("The schedule", rates=len(usual) * instance.types)
    is_other = _generator(seed, 4).permutation(instance.types) < int(share * instance.types + 0.5)
    courses = np.where(is_other, (other / other.sum())[:, None], (usual / usual.sum())[:, None])
    return _scheduled(instance, courses * instance.rates, instance.rates.sum())


def _constant(instance: Instance, shares: np.ndarray, arrivals: float | None = None) -> Instance:
    """Constant rates in proportion to `shares`, over as many steps and expected arrivals."""
    arrivals = arrivals or instance.rates.sum()
    if arrivals >= instance.horizon * (1 - schedules.ROUNDING):
        return instance.with_rates(shares, instance.horizon)
    return _scheduled(instance, shares[None].astype(float), arrivals)


def _scheduled(instance: Instance, course: np.ndarray, arrivals: float) -> Instance:
    whole = schedules.stretched(sp.csr_array(course), instance.horizon)
    return instance.with_schedule(schedules.thinned(whole, arrivals / instance.horizon))


def _small(instance: Instance, rate: float) -> AnyInstance:
    copies = np.maximum(np.ceil(instance.rates / rate * (1 - 1e-12)), 1)
    check_size(
        f"Split to a rate of {rate:g}, the instance",
        types=copies.sum(),
        edges=copies @ instance.degrees,
    )
    counts = copies.astype(int)
    originals = np.repeat(np.arange(instance.types), counts)
    named = zip(instance.type_labels, counts.tolist(), strict=True)
    split = dataclasses.replace(
        instance,
        matrix=instance.matrix[originals],
        weights=None
        if instance.weights is None
        else instance.weights[edges_of(instance, originals)],
        schedule=None,
        _bands=None,
        rates=(instance.rates / copies)[originals],
        _type_labels=tuple(f"{label}/{copy}" for label, count in named for copy in range(count)),
        **instance._for_types(originals),
    )
    if (schedule := instance.schedule) is None:
        return split
    check_size(f"Split to a rate of {rate:g}, the schedule", rates=counts[schedule.indices].sum())
    return split.with_schedule((schedule @ sp.diags_array(1 / copies))[:, originals])


def _zipf(instance: Instance, exponent: float, seed: int) -> AnyInstance:
    ranks = 1 + _generator(seed, 1).permutation(instance.types)
    return _from_logs(instance, -exponent * np.log(ranks))


def _dirichlet(instance: Instance, concentration: float, seed: int) -> AnyInstance:
    # Gamma(a) is Gamma(a + 1) × U^(1/a). Its logarithm does not underflow for a small a.
    rng, types = _generator(seed, 2), instance.types
    logs = np.log(rng.gamma(concentration + 1, size=types))
    return _from_logs(instance, logs - rng.exponential(size=types) / concentration)


def _noisy(instance: AnyInstance, sigma: float, seed: int) -> AnyInstance:
    if sigma == 0:
        return instance
    noise = sigma * _generator(seed, 3).standard_normal(len(instance.rates))
    if isinstance(instance, Instance) and instance.schedule is not None:
        return instance.with_schedule(schedules.reweighted(instance.schedule, noise))
    with np.errstate(divide="ignore"):
        return _from_logs(instance, np.log(instance.rates) + noise)


def _from_logs(instance: AnyInstance, logs: Float[np.ndarray, " types"]) -> AnyInstance:
    weights = np.exp(logs - logs.max())
    if isinstance(instance, DrawnInstance):
        return dataclasses.replace(instance, rates=weights).with_horizon(instance.horizon)
    return _constant(instance, weights)


def _generator(seed: int, stream: int) -> np.random.Generator:
    """A stream of its own, so that equal seeds tie no rates to a graph or to other rates."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))


REGIMES: dict[str, tuple[Callable[..., AnyInstance], dict[str, Any]]] = {
    GIVEN: (_given, {}),
    "integral": (_integral, {}),
    "uniform": (_uniform, {}),
    "small": (_small, {"rate": 0.1}),
    "zipf": (_zipf, {"exponent": 1.0, "seed": 0}),
    "dirichlet": (_dirichlet, {"concentration": 1.0, "seed": 0}),
    "noisy": (_noisy, {"sigma": 0.5, "seed": 0}),
    "peak": (
        _peak,
        {"share": 0.25, "at": 0.5, "width": 0.1, "height": 10.0, "periods": 24, "seed": 0},
    ),
    "drift": (_drift, {"strength": 1.0, "periods": 24, "seed": 0}),
    "flat": (_flat, {}),
}
