import ast
import re

import pytest
from support import ROOT

import jaxmatch as jm

FOLDER = ROOT / "experiments"
EXEMPT = {
    "published_differences.py": "it plants another library's faults inside our policies",
}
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
    uses = private_uses((FOLDER / script).read_text())
    # An exemption that is no longer needed fails too.
    assert bool(uses) == (script in EXEMPT), uses


@pytest.mark.parametrize(
    "source",
    ["import jaxmatch.guides", "from jaxmatch import engine", "jm.studies.tally", "result._tally"],
)
def test_a_private_use_is_seen(source):
    assert private_uses(source)
