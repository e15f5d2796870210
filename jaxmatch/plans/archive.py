"""The plan file: a zip archive of one JSON header and NumPy arrays."""

import dataclasses
import json
import zipfile
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp

import jaxmatch
from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, atomic_write
from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.instance import Instance
from jaxmatch.plans import trees
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.policies.registry import built_in, policy_names, rule_of

FORMAT = 2
KIND = "jaxmatch plan"
HEADER = "plan.json"
MAX_BYTES = 2**32
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write_plan(path: PathLike, instance: Instance, policy: Policy, tables: Any) -> None:
    """Write a plan atomically."""
    arrays: list[np.ndarray] = []
    matrix = instance.matrix
    graph = (matrix.indptr, matrix.indices, instance.rates, instance.capacities)
    header = {
        "kind": KIND,
        "format": FORMAT,
        "written_by": jaxmatch.__version__,
        "name": policy.name,
        "rule": rule_of(policy),
        "horizon": instance.horizon,
        "type_labels": instance._type_labels,
        "bin_labels": instance._bin_labels,
        "graph": trees.flatten(graph, arrays),
        "tables": trees.flatten(tables, arrays),
    }
    text = json.dumps(header)
    _check_size(path, len(text) + sum(array.nbytes + 4096 for array in arrays))
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(HEADER, text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_plan(path: PathLike, policy: Policy | None) -> tuple[Instance, Policy, Any]:
    """The instance, the policy and the tables of a plan of any format so far."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            return _read(path, archive, policy)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{path} is cut short, damaged or not a plan ({error}). Copy it again, or make it anew."
        ) from error


def _read(
    path: PathLike, archive: zipfile.ZipFile, policy: Policy | None
) -> tuple[Instance, Policy, Any]:
    _check_size(path, sum(member.file_size for member in archive.infolist()))
    header = json.loads(archive.read(HEADER))
    if header["kind"] != KIND or header["format"] < 1:
        raise ValueError("its header is of another kind")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has plan format {header['format']}, and this jaxmatch reads up to {FORMAT}. "
            "Upgrade jaxmatch."
        )
    if policy is None and header["rule"] is None:
        raise InputError(
            f"{path} was made from the user's policy {header['name']!r}, whose code it does not "
            "hold. In Python, call load_plan(path, policy)."
        )
    if policy is not None and rule_of(policy) != header["rule"]:
        raise InputError(
            f"{path} holds the tables of {header['name']!r}; pass that policy or none."
        )
    if policy is None and header["rule"].partition(SUFFIX)[0] not in policy_names():
        raise InputError(f"{path} needs the policy {header['rule']!r}. Upgrade jaxmatch.")

    def array(number: int) -> np.ndarray:
        with archive.open(f"{number}.npy") as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # The checksum is tested at the end.
        return values

    offsets, bins, rates, capacities = trees.rebuild(header["graph"], array)
    matrix = sp.csr_array((np.ones(len(bins), bool), bins, offsets), (len(rates), len(capacities)))
    matrix.check_format(full_check=True)
    labels = {key: header[key] for key in ("type_labels", "bin_labels")}
    instance = Instance.from_matrix(matrix, rates, header["horizon"], capacities, **labels)
    rule = dataclasses.replace(policy or built_in(header["rule"]), name=header["name"])
    return instance, rule, trees.rebuild(header["tables"], array)


def _check_size(path: PathLike, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The plan {path} takes {size:,} bytes, and the limit is {MAX_BYTES:,}. "
            "Use a policy with smaller tables."
        )
