"""jaxmatch's own instance file: JSON that holds an instance exactly."""

import itertools
import json
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError, whole_number
from jaxmatch.common.storage import PathLike, atomic_write
from jaxmatch.instances.checks import clean_ids
from jaxmatch.instances.drawn import require_listed
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.limits import LIMITS

FORMAT = 1
_MARK = re.compile(r'"jaxmatch"\s*:\s*"instance"')


def write_instance(instance: Instance, path: PathLike) -> None:
    """Save the graph, rates, horizon, capacities and labels, for `read_instance` to read back."""
    require_listed(instance, "write_instance")
    bins, ends = instance.edge_bins.tolist(), instance.matrix.indptr.tolist()
    fields = {
        "jaxmatch": "instance",
        "format": FORMAT,
        "horizon": instance.horizon,
        "type_labels": instance.type_labels,
        "bin_labels": instance.bin_labels,
        "rates": instance.rates.tolist(),
        "capacities": instance.capacities.tolist(),
        "neighbours": [bins[start:stop] for start, stop in itertools.pairwise(ends)],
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
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is cut short or damaged ({error}); write it again.") from None
    version = whole_number("Its format", fields.get("format"), 1, 2**31)
    if version > FORMAT:
        raise InputError(
            f"It has format {version}, and this jaxmatch reads up to {FORMAT}; upgrade jaxmatch."
        )
    neighbours, bin_labels = _list(fields, "neighbours", list), _list(fields, "bin_labels", str)
    bins = clean_ids(list(itertools.chain(*neighbours)), "neighbours", 0, len(bin_labels))
    if bins.ndim != 1:
        raise InputError("Its neighbours are nested too deep; give a list of bins for each type.")
    ends = np.cumsum([0, *map(len, neighbours)])
    return Instance.from_matrix(
        sp.csr_array((np.ones(len(bins), bool), bins, ends), (len(neighbours), len(bin_labels))),
        _list(fields, "rates", int | float),
        whole_number("Its horizon", fields.get("horizon"), 1, LIMITS["arrivals"]),
        _list(fields, "capacities", int),
        type_labels=_list(fields, "type_labels", str),
        bin_labels=bin_labels,
    )


def _list(fields: dict[str, Any], key: str, kind: Any) -> list[Any]:
    items = fields.get(key)
    if not isinstance(items, list) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"Its {key!r} list is missing or damaged; write the file again.")
    return items
