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
MODEL_SETTINGS = ("durations", "duration_law", "span", "chances")


def family(spec: str, /, **settings: Value) -> AnyInstance:
    """Generate an instance, as `family("cuckoo:n=500")` or `family("cuckoo", n=500)`.

    `listed=1` lists the types of a family whose arrivals would draw their own neighbours. A listed
    graph takes `weights` (uniform, stars or log-normal), `weights_on` (edges, bins or types),
    `weight_sigma`, `weight_seed`, `capacities`, `budgets` and `disposal=1`; `durations`, with
    `duration_law` and `span`; and `chances`. Each amount is one number for all.

    Example:
        >>> jm.family("left-regular:n=20,degree=3", capacities=2, durations=5)
        Instance(types=20, bins=20, edges=60, horizon=20, weighted, durations)
    """
    name, written = parse_spec(spec)
    settings = written | settings
    check_family(name, settings)
    shown = ",".join(f"{key}={value}" for key, value in settings.items())
    return _generated(name, settings).with_name(f"{name}:{shown}" if shown else name)


def _generated(name: str, settings: dict[str, Value]) -> AnyInstance:
    weighing = {key: settings.pop(key) for key in WEIGHT_SETTINGS if key in settings}
    offers = {key: settings.pop(key) for key in BIN_SETTINGS if key in settings}
    models = {key: settings.pop(key) for key in MODEL_SETTINGS if key in settings}
    try:
        listed = _flag("listed", settings.pop("listed", 0))
        instance = FAMILIES[name](**settings)
        if isinstance(instance, DrawnInstance) and not listed:
            if asked := [*weighing, *offers, *models]:
                raise InputError(
                    f"{asked[0]} needs a list of types, and these arrivals draw their own "
                    "neighbours. For a small n, add listed=1."
                )
            return instance
        graph = instance.listed() if isinstance(instance, DrawnInstance) else instance
        if weighing:
            seeded: dict[str, Any] = {"weight_seed": settings.get("seed", 0), **weighing}
            graph = with_random_weights(graph, **seeded)
        return with_models(_with_offers(graph, **offers), **models)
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
        *MODEL_SETTINGS,
    ]
    for key in keys:
        if key not in known:
            raise unknown_name(f"{name} setting", key, known)


def with_models(
    instance: Instance,
    durations: Any = None,
    duration_law: Any = None,
    span: Any = None,
    chances: Any = None,
) -> Instance:
    """`instance` with those of the `MODEL_SETTINGS` that are given. It keeps its others."""
    if any(setting is not None for setting in (durations, duration_law, span)):
        if durations is None and instance.durations is None:
            name = "A span" if duration_law is None else "A law of durations"
            raise InputError(
                f"{name} needs durations, and there are none. Give them (--durations or "
                "--duration-column), or leave it out."
            )
        instance = instance.with_durations(
            instance.durations if durations is None else durations,
            instance.duration_law if duration_law is None else duration_law,
            instance.span if span is None else span,
        )
    return instance if chances is None else instance.with_chances(_chances(chances))


def _chances(given: Any) -> Any:
    """What `with_chances` takes. One chance for all may be text, such as "0.05" or "5%"."""
    if not isinstance(given, str):
        return given
    try:
        number = float(given.removesuffix("%"))
    except ValueError:
        raise InputError(
            f"The chance for all edges is {given!r}; give one such as 0.05 or 5%. For a chance on "
            "each edge, name a column of the edge table with --chance-column."
        ) from None
    return round(number / 100, 15) if given.endswith("%") else number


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
