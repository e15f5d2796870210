"""jaxmatch's own instance file: JSON that holds an instance exactly."""

import itertools
import json
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.segments import owners_of
from jaxmatch.common.storage import PathLike, atomic_write
from jaxmatch.instances.checks import clean_ids, real_array
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS
from jaxmatch.instances.weights import Listed
from jaxmatch.readers.contents import parsing

FORMAT = 3
_MARK = re.compile(r'"jaxmatch"\s*:\s*"instance"')


def write_instance(instance: Instance, path: PathLike) -> None:
    """Save all of an instance but its notes, for `read_instance` to read back.

    Example:
        >>> fleet = jm.family("disjoint:n=2").with_durations(15, span=60)
        >>> jm.write_instance(fleet, "fleet.json")
        >>> jm.read_instance("fleet.json").durations.tolist()
        [15.0, 15.0]
    """
    require_listed(instance, "write_instance")
    later = _fields_since_format_2(instance)
    # A file gets the oldest format that can hold it, so that older versions still read it.
    version = 2 if later else 1
    if models := instance._stored:
        version = 3
        later["models"] = {
            name: {key: _as_json(array) for key, array in parts.items()}
            for name, parts in models.items()
        }
    fields = {
        "jaxmatch": "instance",
        "format": version,
        "horizon": instance.horizon,
        "type_labels": instance.type_labels,
        "bin_labels": instance.bin_labels,
        "rates": instance.rates.tolist(),
        "capacities": instance.capacities.tolist(),
        "neighbours": _rows(instance.edge_bins, instance.matrix),
        **later,
    }
    lines = (f'  "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in fields.items())
    with atomic_write(path) as file:
        # A lone surrogate comes out as the escape that JSON has for it.
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="backslashreplace"))


def is_instance_file(text: str) -> bool:
    """Whether `text` is meant as what `write_instance` writes."""
    return text[:100].lstrip().startswith("{") and _MARK.search(text) is not None


def parse_instance_file(text: str) -> Instance:
    """The instance that `write_instance` wrote as `text`."""
    with parsing("instance file"):
        fields = json.loads(text)
    version = whole_number("Its format", fields.get("format"), 1, 2**31)
    if version > FORMAT:
        raise InputError(
            f"It has format {version}, and this jaxmatch reads up to {FORMAT}; upgrade jaxmatch."
        )
    bin_labels = _list(fields, "bin_labels", str)
    graph = _matrix(fields, "neighbours", len(bin_labels))
    if "models" in fields and not graph.has_canonical_format:
        raise InputError("Its 'neighbours' must rise, as its 'models' follow their order.")
    later: dict[str, Any] = {}
    if "weights" in fields:
        weights = _beside(fields, "weights", graph)
        later["weights"] = Listed(owners_of(graph.indptr), graph.indices, weights)
        later["disposal"] = fields.get("disposal", False)
    if "budgets" in fields:
        budgets = _list(fields, "budgets", int | float | None)
        later["budgets"] = [np.inf if budget is None else budget for budget in budgets]
    instance = Instance.from_matrix(
        graph,
        _list(fields, "rates", int | float),
        whole_number("Its horizon", fields.get("horizon"), 1, LIMITS["arrivals"]),
        _list(fields, "capacities", int),
        type_labels=_list(fields, "type_labels", str),
        bin_labels=bin_labels,
        **later,
    )
    if "period_types" in fields or "period_rates" in fields:
        schedule = _matrix(fields, "period_types", instance.types)
        schedule.data = _beside(fields, "period_rates", schedule)
        instance = instance.with_schedule(schedule)
    return _with_models(instance, fields.get("models", {}))


def _with_models(instance: Instance, models: Any) -> Instance:
    """`instance` with the models that the file lists, each of which checks its own data."""
    with parsing("instance file"):
        stored = {
            name: {key: _from_json(value) for key, value in parts.items()}
            for name, parts in models.items()
        }
        instance = instance._restored(stored)
    # A part that a model did not take, such as a misspelt one, would be lost without a word.
    kept = instance._stored
    if any(kept.get(name, {}).keys() != parts.keys() for name, parts in stored.items()):
        raise InputError("Its 'models' have missing or unknown parts; write the file again.")
    return instance


def _as_json(array: np.ndarray) -> Any:
    """Nested lists, with null for infinity, which JSON lacks."""
    if array.dtype.kind != "f":
        return array.tolist()
    return np.where(array == np.inf, None, array).tolist()  # type: ignore[call-overload]


def _from_json(value: Any) -> np.ndarray:
    cells = np.array(value, object)
    if not all(isinstance(cell, int | float | None) for cell in cells.flat):
        raise InputError("Its 'models' hold something other than numbers; write the file again.")
    return np.where(np.equal(cells, None), np.inf, cells).astype(float)  # type: ignore[call-overload]


def _fields_since_format_2(instance: Instance) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if instance.weights is not None:
        fields["weights"] = _rows(instance.weights, instance.matrix)
        fields["disposal"] = instance.disposal
    if instance.budgets is not None:
        fields["budgets"] = [None if b == np.inf else b for b in instance.budgets.tolist()]
    if (schedule := instance.schedule) is not None:
        fields["period_types"] = _rows(schedule.indices, schedule)
        fields["period_rates"] = _rows(schedule.data, schedule)
    return fields


def _rows(values: np.ndarray, matrix: sp.csr_array) -> list[list[Any]]:
    """A value for each entry of `matrix`, as a list for each row."""
    items = values.tolist()
    return [items[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]


def _matrix(fields: dict[str, Any], key: str, width: int) -> sp.csr_array:
    """The boolean matrix whose columns are listed for each row, in the order of the file."""
    rows = _list(fields, key, list)
    ids = clean_ids(list(itertools.chain(*rows)), key, 0, width)
    if ids.ndim != 1:
        raise InputError(f"Its {key} are nested too deep; give a list of lists of numbers.")
    ends = np.cumsum([0, *map(len, rows)])
    return sp.csr_array((np.ones(len(ids), bool), ids, ends), (len(rows), width))


def _beside(fields: dict[str, Any], key: str, matrix: sp.csr_array) -> np.ndarray:
    """The numbers that are listed as the entries of `matrix` are."""
    rows = _list(fields, key, list)
    values = real_array(list(itertools.chain(*rows)), key)
    if values.ndim != 1 or list(map(len, rows)) != np.diff(matrix.indptr).tolist():
        raise InputError(f"Its {key!r} lists have the wrong lengths; write the file again.")
    return values


def _list(fields: dict[str, Any], key: str, kind: Any) -> list[Any]:
    items = fields.get(key)
    if not isinstance(items, list) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"Its {key!r} list is missing or damaged; write the file again.")
    return items
