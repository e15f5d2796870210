"""Generated instances, by name."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from jaxmatch.common.errors import InputError, unknown_name, whole_number
from jaxmatch.common.specs import Value, parse_spec
from jaxmatch.instances import hard_families, random_families
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.weighted_families import geometric, with_random_weights

FAMILIES: dict[str, Callable[..., AnyInstance]] = {
    "erdos-renyi": random_families.erdos_renyi,
    "left-regular": random_families.left_regular,
    "right-regular": random_families.right_regular,
    "zipf": random_families.zipf,
    "rope": random_families.rope,
    "hexa": random_families.hexa,
    "disjoint": random_families.disjoint,
    "geometric": geometric,
    "hard-feldman": random_families.hard_feldman,
    "small-rates": hard_families.small_rates,
    "hard-integral": hard_families.hard_integral,
    "cuckoo": hard_families.cuckoo,
    "hard-mixed": hard_families.hard_mixed,
    "hard-harmonic": hard_families.hard_harmonic,
}
WEIGHT_SETTINGS = ("weights", "weights_on", "weight_sigma", "weight_seed")
BIN_SETTINGS = ("capacities", "budgets", "disposal")


def family(spec: str, /, **settings: Value) -> AnyInstance:
    """Generate an instance, as `family("cuckoo:n=500")` or `family("cuckoo", n=500)`.

    `listed=1` lists the types of a family whose arrivals would draw their own neighbours. A listed
    graph takes `weights` (uniform, stars or log-normal), `weights_on` (edges, bins or types),
    `weight_sigma`, `weight_seed`, `capacities`, `budgets` and `disposal=1`.
    """
    name, written = parse_spec(spec)
    settings = written | settings
    check_family(name, settings)
    shown = ",".join(f"{key}={value}" for key, value in settings.items())
    return _generated(name, settings).with_name(f"{name}:{shown}" if shown else name)


def _generated(name: str, settings: dict[str, Value]) -> AnyInstance:
    weighing = {key: settings.pop(key) for key in WEIGHT_SETTINGS if key in settings}
    offers = {key: settings.pop(key) for key in BIN_SETTINGS if key in settings}
    try:
        listed = _flag("listed", settings.pop("listed", 0))
        instance = FAMILIES[name](**settings)
        if isinstance(instance, DrawnInstance) and not listed:
            if asked := [*weighing, *offers]:
                raise InputError(
                    f"{asked[0]} needs a list of types, and these arrivals draw their own "
                    "neighbours. For a small n, add listed=1."
                )
            return instance
        graph = instance.listed() if isinstance(instance, DrawnInstance) else instance
        if weighing:
            seeded: dict[str, Any] = {"weight_seed": settings.get("seed", 0), **weighing}
            graph = with_random_weights(graph, **seeded)
        return _with_offers(graph, **offers)
    except InputError as error:
        raise InputError(f"In family {name!r}: {error}") from None


def check_family(name: str, keys: Iterable[str]) -> None:
    """Refuse an unknown family or setting, without generating anything."""
    if name not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    known = [
        *inspect.signature(FAMILIES[name]).parameters,
        "listed",
        *WEIGHT_SETTINGS,
        *BIN_SETTINGS,
    ]
    for key in keys:
        if key not in known:
            raise unknown_name(f"{name} setting", key, known)


def _with_offers(
    instance: Instance, capacities: Any = None, budgets: Any = None, disposal: Any = 0
) -> Instance:
    if _flag("disposal", disposal):
        instance = instance.with_weights(disposal=True)
    if budgets is not None:
        return instance.with_budgets(budgets, capacities)
    return instance if capacities is None else instance.with_capacities(capacities)


def _flag(name: str, value: Value) -> bool:
    spelled = {"true": 1, "false": 0}.get(str(value).lower(), value)
    return bool(whole_number(name, spelled, 0, 1))
