"""The instances of a sweep."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxmatch.errors import InputError, unknown_name
from jaxmatch.fingerprints import fingerprint
from jaxmatch.instances.drawn import AnyInstance, require_instance, require_listed
from jaxmatch.instances.families import family
from jaxmatch.readers import read_instance
from jaxmatch.readers.named import names_family
from jaxmatch.sweeps.entries import Entry, axis, combinations, expand


class Subject(NamedTuple):
    """An instance, with its entry, the digest of its content and the files that it came from."""

    entry: Entry
    instance: AnyInstance
    digest: str
    files: tuple[Path, ...] = ()


def subjects_of(item: Any, number: int, folder: Path) -> list[Subject]:
    """Build what one item of `instances` stands for. Paths start from `folder`."""
    if isinstance(item, AnyInstance):
        item = {"instance": item}
    elif isinstance(item, str | os.PathLike):
        is_file = not names_family(os.fspath(item)) or os.path.isfile(folder / item)
        item = {"file" if is_file else "family": item}
    kinds = {"family", "file", "instance"} & set(item) if isinstance(item, Mapping) else ()
    if len(kinds) != 1:
        raise InputError(
            f'Cannot read {item!r}; give a table with either family = "..." or file = "...".'
        )
    if "family" in item:
        return [_generated(entry) for entry in expand(item, "family")]
    if "file" in item:
        options = {key: [_text(v) for v in axis(values, key)] for key, values in item.items()}
        return [_read(Entry(str(s.pop("file")), s), folder) for s in combinations(options)]
    settings = {"name": f"instance {number}", **item}
    require_instance(instance := settings.pop("instance"))
    for key in settings.keys() - {"name", "horizon", "capacities"}:
        raise unknown_name("instance setting", key, ["name", "horizon", "capacities"])
    return [_resized(Entry(str(s.pop("name")), s), instance) for s in combinations(settings)]


def _generated(entry: Entry) -> Subject:
    own = {k: v for k, v in entry.settings.items() if k not in ("horizon", "capacities")}
    return _resized(entry, family(entry.name, **own))


def _resized(entry: Entry, instance: Any) -> Subject:
    if "capacities" in entry.settings:
        require_listed(instance, "Setting capacities")
        instance = instance.with_capacities(entry.settings["capacities"])
    if "horizon" in entry.settings:
        instance = instance.with_horizon(entry.settings["horizon"])
    return Subject(entry, instance, fingerprint(instance))


def _read(entry: Entry, folder: Path) -> Subject:
    _, *parameters = inspect.signature(read_instance).parameters.values()
    known = {parameter.name: str(parameter.annotation) for parameter in parameters}
    options, files = dict(entry.settings), [folder / os.path.expanduser(entry.name)]
    for key, value in entry.settings.items():
        if key not in known:
            raise unknown_name("reading option", key, known)
        if isinstance(value, str) and "PathLike" in known[key]:
            options[key] = folder / os.path.expanduser(value)
            files.append(options[key])
    instance = read_instance(files[0], **options)
    return Subject(entry, instance, fingerprint(instance), tuple(files))


def _text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value
