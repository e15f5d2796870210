"""The instances of a sweep."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxmatch.common.errors import InputError, unknown_name
from jaxmatch.instances.drawn import AnyInstance, require_instance, require_listed
from jaxmatch.instances.families import MODEL_SETTINGS, check_family, with_models
from jaxmatch.readers import read_instance
from jaxmatch.readers.named import load_instance, names_family
from jaxmatch.studies.sweeps.entries import Entry, axis, combinations, expand
from jaxmatch.studies.sweeps.fingerprints import fingerprint

FILE_OPTIONS = (
    "rates",
    "capacities",
    "rates_from_log",
    "bin_weights",
    "type_weights",
    "budgets",
    "schedule",
    "durations",
    "shifts",
)
INSTANCE_SETTINGS = ("name", "horizon", "capacities", *MODEL_SETTINGS)
"""What may stand beside an `Instance` object."""
OPTIONS = tuple(
    {
        name: None
        for reader in (read_instance, load_instance)
        for name, parameter in inspect.signature(reader).parameters.items()
        if parameter.default is not parameter.empty and name != "types"
    }
)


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
    if "instance" not in item:
        item = {key: [_text(v) for v in axis(values, key)] for key, values in item.items()}
    if "family" in item:
        return [_generated(entry, folder) for entry in expand(item, "family")]
    if "file" in item:
        return [_read(Entry(str(s.pop("file")), s), folder) for s in combinations(item)]
    settings = {"name": f"instance {number}", **item}
    require_instance(instance := settings.pop("instance"))
    for key in settings.keys() - INSTANCE_SETTINGS:
        raise unknown_name("instance setting", key, INSTANCE_SETTINGS)
    return [_varied(Entry(str(s.pop("name")), s), instance) for s in combinations(settings)]


def _generated(entry: Entry, folder: Path) -> Subject:
    options = {key: value for key, value in entry.settings.items() if key in OPTIONS}
    if isinstance(options.get("weights"), str):  # The name of a law, and not whether to read any.
        del options["weights"]
    own = {key: value for key, value in entry.settings.items() if key not in options}
    check_family(entry.name, own)
    return _loaded(entry, str(Entry(entry.name, own)), options, folder)


def _varied(entry: Entry, instance: Any) -> Subject:
    if "capacities" in entry.settings:
        require_listed(instance, "Setting capacities")
        instance = instance.with_capacities(entry.settings["capacities"])
    if models := {key: entry.settings[key] for key in MODEL_SETTINGS if key in entry.settings}:
        require_listed(instance, "Setting durations or chances")
        instance = with_models(instance, **models)
    if "horizon" in entry.settings:
        instance = instance.with_horizon(entry.settings["horizon"])
    return Subject(entry, instance, fingerprint(instance))


def _read(entry: Entry, folder: Path) -> Subject:
    for key in entry.settings.keys() - OPTIONS:
        raise unknown_name("reading option", key, OPTIONS)
    path = _resolved(entry.name, folder)
    subject = _loaded(entry, str(path), entry.settings, folder)
    return subject._replace(files=(path, *subject.files))


def _loaded(entry: Entry, text: str, options: dict[str, Any], folder: Path) -> Subject:
    files = {
        key: _resolved(value, folder)
        for key, value in options.items()
        if key in FILE_OPTIONS and isinstance(value, str)
    }
    options = {key: str(files[key]) if key in files else value for key, value in options.items()}
    instance = load_instance(text, **options)
    return Subject(entry, instance, fingerprint(instance), tuple(files.values()))


def _resolved(name: str, folder: Path) -> Path:
    # Absolute, so that an instance's notes, and so its digest, do not depend on the working folder.
    return (folder / os.path.expanduser(name)).absolute()


def _text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value
