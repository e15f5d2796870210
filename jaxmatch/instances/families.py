"""Generated instances, by name."""

import inspect
from collections.abc import Callable, Iterable

from jaxmatch.common.errors import InputError, unknown_name, whole_number
from jaxmatch.common.specs import Value, parse_spec
from jaxmatch.instances import hard_families, random_families
from jaxmatch.instances.drawn import AnyInstance, DrawnInstance

FAMILIES: dict[str, Callable[..., AnyInstance]] = {
    "erdos-renyi": random_families.erdos_renyi,
    "left-regular": random_families.left_regular,
    "right-regular": random_families.right_regular,
    "zipf": random_families.zipf,
    "rope": random_families.rope,
    "hexa": random_families.hexa,
    "disjoint": random_families.disjoint,
    "hard-feldman": random_families.hard_feldman,
    "small-rates": hard_families.small_rates,
    "hard-integral": hard_families.hard_integral,
    "cuckoo": hard_families.cuckoo,
    "hard-mixed": hard_families.hard_mixed,
    "hard-harmonic": hard_families.hard_harmonic,
}


def family(spec: str, /, **settings: Value) -> AnyInstance:
    """Generate an instance, as `family("cuckoo:n=500")` or `family("cuckoo", n=500)`.

    `listed=1` lists the types of a family whose arrivals would draw their own neighbours.
    """
    name, written = parse_spec(spec)
    settings = written | settings
    check_family(name, settings)
    flag = settings.pop("listed", 0)
    try:
        listed = whole_number("listed", int(flag) if isinstance(flag, bool) else flag, 0, 1)
        instance = FAMILIES[name](**settings)
        return instance.listed() if listed and isinstance(instance, DrawnInstance) else instance
    except InputError as error:
        raise InputError(f"In family {name!r}: {error}") from None


def check_family(name: str, keys: Iterable[str]) -> None:
    """Refuse an unknown family or setting, without generating anything."""
    if name not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    known = [*inspect.signature(FAMILIES[name]).parameters, "listed"]
    for key in keys:
        if key not in known:
            raise unknown_name(f"{name} setting", key, known)
