"""From a sweep file to its points. Every name and setting is checked before any work."""

import itertools
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jaxmatch.common.errors import InputError, real_number, unknown_name, whole_number
from jaxmatch.common.storage import PathLike
from jaxmatch.engine.arrivals.sampling import MODELS
from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.limits import MAX_SAMPLES, MAX_SEED
from jaxmatch.instances.regimes import GIVEN, regime_settings
from jaxmatch.plans.choice import get_policy, policy_from
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.policies.registry import DEFAULTS, default_policies
from jaxmatch.studies.sweeps.entries import Entry, axis, check_count, combinations, expand, located
from jaxmatch.studies.sweeps.instances import Subject, subjects_of
from jaxmatch.studies.sweeps.point import Point
from jaxmatch.studies.sweeps.summary import SETTINGS

Item = TypeVar("Item")

FORMAT = 1
LISTS = ("instances", "regimes", "forecasts", "policies")


class Grid(NamedTuple):
    """The points in the table's order, the policies of each, and the files that were read."""

    points: list[tuple[Subject, Point]]
    policies: list[Policy]
    files: list[Path]


def read_grid(grid: PathLike | Mapping[str, Any]) -> Grid:
    """Check and expand a TOML file, or a dictionary of the same form."""
    if isinstance(grid, Mapping):
        return _expanded(grid, Path())
    if not isinstance(grid, str | os.PathLike):
        raise InputError(f"The sweep is a {type(grid).__name__}; give a TOML file or a dictionary.")
    try:
        written = tomllib.loads(Path(grid).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open {grid}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {grid}: {error}. Write it as TOML, in UTF-8.") from error
    with located(grid):
        found = _expanded(written, Path(grid).parent)
    return found._replace(files=[Path(grid), *found.files])


def _expanded(grid: Mapping[str, Any], folder: Path) -> Grid:
    for key in grid:
        if key not in (*LISTS, *SETTINGS, "format"):
            raise unknown_name("key", key, (*LISTS, *SETTINGS))
    if grid.get("format", FORMAT) != FORMAT:
        raise InputError(f"format is {grid['format']!r}, not {FORMAT}; upgrade jaxmatch.")
    grid = {key: value for key, value in grid.items() if value is not None}
    if "instances" not in grid:
        raise InputError('There are no instances; add instances = ["left-regular:n=100"].')

    def part(key: str, default: Any, read: Callable[[Any, int], list[Item]]) -> list[Item]:
        found = []
        for number, item in enumerate(axis(grid.get(key, default), key), 1):
            with located(f"{key}, item {number}"):
                found += read(item, number)
        return found

    written = combinations({key: grid[key] for key in SETTINGS if key in grid})
    settings = [_settings(**one) for one in written]
    chosen = "policies" in grid and part("policies", None, lambda item, _: _policies(item, folder))
    regimes = part("regimes", GIVEN, lambda item, _: _regimes(item))
    forecasts = part("forecasts", GIVEN, lambda item, _: _forecasts(item))
    subjects = part("instances", None, lambda item, number: subjects_of(item, number, folder))
    policies = chosen or _default_policies([subject.instance for subject in subjects])
    _refuse_repeats("policy", [policy.name for policy in policies])
    _refuse_repeats("instance", [subject.entry for subject in subjects])
    _refuse_repeats("regime", regimes)
    _refuse_repeats("forecast", forecasts)
    _refuse_repeats("setting", written)
    check_count(len(subjects) * len(regimes) * len(forecasts) * len(settings))
    points = [
        (subject, Point(subject.entry, *rest))
        for subject, *rest in itertools.product(subjects, regimes, forecasts, settings)
    ]
    return Grid(points, policies, [file for subject in subjects for file in subject.files])


def _settings(
    samples: Any = None,
    stat_samples: Any = None,
    precision: Any = None,
    arrivals: Any = "iid",
    seed: Any = 0,
) -> dict[str, Any]:
    if arrivals not in MODELS:
        raise unknown_name("arrival model", arrivals, MODELS)
    counts = {"samples": samples, "stat_samples": stat_samples}
    return {
        **{k: n if n is None else whole_number(k, n, 1, MAX_SAMPLES) for k, n in counts.items()},
        "precision": None if precision is None else real_number("precision", precision, 1e-9, 1),
        "arrivals": arrivals,
        "seed": whole_number("seed", seed, 0, MAX_SEED),
    }


def _policies(item: Any, folder: Path) -> list[Policy]:
    if isinstance(item, str | Policy):
        return [policy_from(item, folder)]
    if isinstance(item, Mapping) and isinstance(item.get("name"), Policy):
        options = {key: value for key, value in item.items() if key != "name"}
        return [item["name"].with_options(**one) for one in combinations(options)]
    policies = []
    for name, options in expand(item):
        rule = name.removesuffix(SUFFIX)
        policies.append(policy_from(f"{Entry(rule, options)}{name.removeprefix(rule)}", folder))
    return policies


def _default_policies(instances: list[AnyInstance]) -> list[Policy]:
    """The defaults of every instance. A plain one has them all, since a regime may suit more."""
    names: list[str] = []
    for instance in instances:
        is_plain = instance.weights is None and instance.schedule is None
        names += DEFAULTS if is_plain else [policy.name for policy in default_policies(instance)]
    return list(map(get_policy, dict.fromkeys(names)))


def _regimes(item: Any) -> list[Entry]:
    named = {"name": GIVEN, **item} if isinstance(item, Mapping) else item
    return [Entry(name, regime_settings(name, settings)) for name, settings in expand(named)]


def _forecasts(item: Any) -> list[Entry]:
    entries = _regimes(item)
    if any(entry.name == "small" for entry in entries):
        raise InputError("'small' splits the types, and a forecast must keep them; pick another.")
    return entries


def _refuse_repeats(kind: str, items: list[Any]) -> None:
    seen = set()
    for item in map(str, items):
        if item in seen:
            raise InputError(f"The {kind} {item} is listed twice; keep one.")
        seen.add(item)
