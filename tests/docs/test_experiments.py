import ast
import re
import runpy

import numpy as np
import pytest
from support import ROOT

import jaxmatch as jm

FOLDER = ROOT / "experiments"
SCRIPTS = sorted(path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.py"))


def private_uses(source):
    """What `source` takes from jaxmatch beyond its public names, and from any `_name`."""
    dotted, found = [], []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            dotted += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            dotted += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            dotted.append(re.sub(r"^jm\.", "jaxmatch.", ast.unparse(node)))
            if re.match(r"_(?!_|replace$|asdict$|fields$)", node.attr):
                found += [] if ast.unparse(node.value) == "self" else [node.attr]
    public = {*jm.__all__, "__version__"}
    names = (re.split(r"\W", name) for name in dotted if name.startswith("jaxmatch."))
    return found + [parts[1] for parts in names if parts[1] not in public]


@pytest.mark.parametrize("script", SCRIPTS)
def test_experiments_keep_to_the_public_interface(script):
    assert private_uses((FOLDER / script).read_text()) == []


@pytest.mark.parametrize(
    "source",
    ["import jaxmatch.guides", "from jaxmatch import engine", "jm.studies.tally", "result._tally"],
)
def test_a_private_use_is_seen(source):
    assert private_uses(source)


@pytest.mark.parametrize(("lossy", "after"), [(False, [1, 2, 2, 0]), (True, [1, 2, 1, 0])])
def test_the_imitated_library_loses_a_third_on_a_cycle_with_one_thick_edge(lossy, after):
    break_cycles = runpy.run_path(FOLDER / "library_flows.py")["break_cycles"]
    square = jm.Instance.from_matrix(np.ones((2, 2)))
    assert break_cycles(square, np.array([2, 1, 1, 1]), lossy).tolist() == after


def test_the_imitated_rounding_keeps_means_and_totals():
    rounded, rng = runpy.run_path(FOLDER / "library_flows.py")["rounded"], np.random.default_rng(0)
    instance = jm.Instance.from_matrix(np.ones((2, 3)))
    values = np.array([[0.3, 1.5, 1.2], [1.9, 0.5, 0.1]])
    draws = np.reshape([rounded(instance, values.ravel(), rng) for _ in range(1000)], (-1, 2, 3))
    assert abs(draws.mean(axis=0) - values).max() < 4 * 0.5 / np.sqrt(len(draws))
    for axis in (-1, -2):
        assert abs(draws.sum(axis) - values.sum(axis)).max() < 0.99
