"""Rate regimes: other rates for the same graph."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmatch.common.errors import InputError, real_number, unknown_name, whole_number
from jaxmatch.common.segments import apportion
from jaxmatch.common.specs import Value, parse_spec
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
}


def rerate(instance: AnyInstance, regime: str = GIVEN, /, **settings: Value) -> AnyInstance:
    """`instance` under a regime, as `rerate(x, "zipf:exponent=2")` or `rerate(x, load=1.5)`.

    The regimes are `given`, `integral`, `uniform`, `small` (`rate`), `zipf` (`exponent`, `seed`),
    `dirichlet` (`concentration`, `seed`) and `noisy` (`sigma`, `seed`). Each keeps the horizon,
    unless `load` sets it to that many arrivals per unit of capacity.
    """
    require_instance(instance)
    if not isinstance(regime, str):
        raise unknown_name("regime", regime, REGIMES)
    name, written = parse_spec(regime)
    checked = regime_settings(name, written | settings)
    if name not in (GIVEN, "noisy"):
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
        if key == "seed":
            checked[key] = whole_number(place, value, 0, MAX_SEED)
        else:
            checked[key] = real_number(place, value, *RANGES[key])
    return checked


def _loaded(instance: AnyInstance, load: float) -> AnyInstance:
    room = instance.bins if isinstance(instance, DrawnInstance) else int(instance.capacities.sum())
    horizon = int(load * room + 0.5)
    if not 1 <= horizon <= LIMITS["arrivals"]:
        raise InputError(
            f"A load of {load:g} on a capacity of {room:,} is {horizon:,} arrivals; "
            f"give a load that makes 1 to {LIMITS['arrivals']:,}."
        )
    return instance.with_horizon(horizon)


def _given(instance: AnyInstance) -> AnyInstance:
    return instance


def _integral(instance: Instance) -> AnyInstance:
    if instance.has_integral_rates:
        return instance.with_rates(instance.rates.round(), instance.horizon)
    everything = np.array([0, instance.types])
    whole = apportion(instance.rates, everything, np.array([instance.horizon]))
    return instance.with_rates(whole, instance.horizon)


def _uniform(instance: Instance) -> AnyInstance:
    return instance.with_rates(1, instance.horizon)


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
    return dataclasses.replace(
        instance,
        matrix=instance.matrix[originals],
        rates=(instance.rates / copies)[originals],
        _type_labels=tuple(f"{label}/{copy}" for label, count in named for copy in range(count)),
    )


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
    with np.errstate(divide="ignore"):
        return _from_logs(instance, np.log(instance.rates) + noise)


def _from_logs(instance: AnyInstance, logs: Float[np.ndarray, " types"]) -> AnyInstance:
    weights = np.exp(logs - logs.max())
    if isinstance(instance, DrawnInstance):
        return dataclasses.replace(instance, rates=weights).with_horizon(instance.horizon)
    return instance.with_rates(weights, instance.horizon)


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
}
