"""The plan file."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.engine.online.policy import Policy
from jaxmatch.instances.bands import Bands
from jaxmatch.instances.instance import Instance
from jaxmatch.instances.weights import Graph, clean_weights
from jaxmatch.models.budgets.data import clean_budgets
from jaxmatch.plans import trees
from jaxmatch.plans.container import Container, Header, ReadArray
from jaxmatch.plans.records import NEW_IN_3
from jaxmatch.policies.completion import SUFFIX
from jaxmatch.policies.registry import built_in, policy_names, rule_of

PLAN = Container("plan", 3, "Copy it again, or make it anew.")


def write_plan(path: PathLike, instance: Instance, policy: Policy, tables: Any) -> None:
    """Write a plan atomically."""
    matrix, schedule = instance.matrix, instance.schedule
    parts = {
        "graph": (matrix.indptr, matrix.indices, instance.rates, instance.capacities),
        "weights": instance.weights,
        "budgets": instance.budgets,
        "schedule": None
        if schedule is None
        else (schedule.indptr, schedule.indices, schedule.data),
        "tables": tables,
    }
    if (bands := instance._bands) is not None:
        parts["bands"] = tuple(bands[1:])
    if models := instance._stored:
        parts["models"] = models
    arrays: list[np.ndarray] = []
    header = {
        "name": policy.name,
        "rule": rule_of(policy),
        "horizon": instance.horizon,
        "type_labels": instance._type_labels,
        "bin_labels": instance._bin_labels,
        "disposal": instance.disposal,
        **{key: trees.flatten(part, arrays) for key, part in parts.items()},
    }
    if bands is not None:
        header["whole_labels"] = bands.labels
    # The oldest format that can hold the plan, so that an older jaxmatch reads what it can.
    is_new = bands is not None or models or NEW_IN_3 & set(trees.records_in(header["tables"]))
    PLAN.write(path, header, arrays, 3 if is_new else 2)


def read_plan(path: PathLike, policy: Policy | None) -> tuple[Instance, Policy, Any]:
    """The instance, the policy and the tables of a plan of any format so far."""
    with PLAN.opened(path) as (header, array):
        rule = _rule(path, header, policy)
        return _instance(header, array), rule, trees.rebuild(header["tables"], array)


def _rule(path: PathLike, header: Header, policy: Policy | None) -> Policy:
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
    return dataclasses.replace(policy or built_in(header["rule"]), name=header["name"])


def _instance(header: Header, array: ReadArray) -> Instance:
    offsets, bins, rates, capacities = trees.rebuild(header["graph"], array)
    weights, budgets, schedule = (
        trees.rebuild(header.get(key), array) for key in ("weights", "budgets", "schedule")
    )
    matrix = _sparse(offsets, bins, np.ones(len(bins), bool), len(capacities))
    labels = {key: header[key] for key in ("type_labels", "bin_labels")}
    built = Instance.from_matrix(matrix, rates, header["horizon"], capacities, **labels)
    if schedule is not None:
        schedule = _sparse(schedule[0], schedule[1], schedule[2], built.types)
        built = built.with_schedule(schedule)
    if budgets is not None:
        budgets = clean_budgets(budgets, built._bin_labels, built.bins, [])
    graph = Graph(built.matrix, built._type_labels, built._bin_labels)
    # Building checks the rates, but also rescales them, which may move their last bits.
    exact = dataclasses.replace(
        built,
        rates=rates,
        schedule=schedule,
        weights=clean_weights(graph, weights, None, None, []),
        disposal=bool(header.get("disposal")),
        budgets=budgets,
        _bands=_bands(header, array, built) if "bands" in header else None,
    )
    return exact._restored(trees.rebuild(header.get("models"), array) or {})


def _bands(header: Header, array: ReadArray, split: Instance) -> Bands:
    bands = Bands(tuple(header["whole_labels"]), *trees.rebuild(header["bands"], array))
    shapes = [(len(bands.labels) + 1,), (split.types,), (split.types,), (split.edges,)]
    if (
        [part.shape for part in bands[1:]] != shapes
        or (bands.offsets[0], bands.offsets[-1]) != (0, split.types)
        or (np.diff(bands.offsets) <= 0).any()
    ):
        raise ValueError("its bands of value do not fit its graph")
    return bands


def _sparse(offsets: np.ndarray, columns: np.ndarray, data: np.ndarray, width: int) -> sp.csr_array:
    matrix = sp.csr_array((data, columns, offsets), (len(offsets) - 1, width))
    matrix.check_format(full_check=True)
    return matrix
