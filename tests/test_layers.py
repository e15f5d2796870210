"""Imports follow the data, and never run back."""

import ast
import graphlib

from support import ROOT

LAYERS = """common views instances readers runtime engine guides exact policies plans pure studies
    plots cli""".split()  # noqa: SIM905
PARTS = dict.fromkeys(["__init__", "model", "registry", "data", "timeline"], "instances")
PARTS["books"] = "plans"
SOURCE = ROOT / "jaxmatch"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in SOURCE.glob("*/**/*.py")
}


def imports_of(module):
    """Every module of ours that it imports, at the top or late, but not for type checking."""
    tree = ast.parse(MODULES[module].read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    for node in ast.walk(tree):  # A second walk, since the first had queued what it dropped.
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (stem + alias.name for alias in node.names):
                parent = name.rpartition(".")[0]
                known = (name, f"{name}.__init__", parent, f"{parent}.__init__")
                yield from [found for found in known if found in MODULES][:1]


def test_every_folder_is_a_layer_and_nothing_lies_loose():
    assert {module.split(".")[1] for module in MODULES} == {*LAYERS, "models"}
    assert {path.stem for path in SOURCE.glob("*.py")} == {"__init__", "__main__"}


def test_a_folder_imports_only_from_those_before_it():
    def layer(module):
        _, folder, *_, name = module.split(".")
        if folder == "models":  # A model has a part in each of three layers.
            folder = PARTS.get(name, "engine")
        return LAYERS.index(folder)

    assert [(a, b) for a in MODULES for b in imports_of(a) if layer(b) > layer(a)] == []


def test_no_import_closes_a_circle():
    graph = {module: set(imports_of(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_tests_mirror_the_folders():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders <= {*LAYERS, "models", "docs", "experiments"}
