"""The reference names all that is public, as the code has it, and nothing else."""

import inspect
import re

import pytest
import typer
from support import ROOT

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.cli.app import make_app
from jaxmatch.cli.reading import FLAGS
from jaxmatch.plans.allocator import Allocator
from jaxmatch.plans.explanation import Explanation
from jaxmatch.readers.logs import Log
from jaxmatch.studies.backtests.result import Backtest
from jaxmatch.studies.ceilings.result import Ceiling
from jaxmatch.studies.diagnostics import Diagnostics
from jaxmatch.studies.searching.result import SearchResult
from jaxmatch.studies.tally import Difference, Estimate, PolicyEstimate
from jaxmatch.studies.theory.claim import Claim
from jaxmatch.studies.theory.reproduce import Reproduction
from jaxmatch.studies.tuning.result import Tuning

PAGE = ROOT / "docs/reference.md"
PUBLIC = {name: getattr(jm, name) for name in jm.__all__}
RETURNED = (Allocator, Claim, Diagnostics, Difference, Estimate, Log, PolicyEstimate, Reproduction)
CLASSES = {
    kind.__name__: kind
    for kind in (
        *PUBLIC.values(),
        *RETURNED,
        Backtest,
        Ceiling,
        Explanation,
        SearchResult,
        Tuning,
        pure.Played,
    )
    if inspect.isclass(kind) and kind is not jm.InputError
}
APP = typer.main.get_command(make_app())


def section(heading):
    """The text under a heading, up to the next of the same level or a higher one."""
    text = PAGE.read_text("utf-8")
    found = re.search(rf"(?m)^(#+) {heading}\n", text)
    return re.split(rf"(?m)^#{{1,{len(found[1])}}} ", text[found.end() :])[0]


def spans(text):
    return set(re.findall(r"`([^`]+)`", text))


def listed(text):
    """What stands as code in the first column of the tables in `text`."""
    return spans(" ".join(re.findall(r"(?m)^\| (`.*?) \|", text)))


def call(name, function):
    """`name` with the public arguments of `function`, and their defaults."""
    shown = [
        p.replace(annotation=p.empty, default=... if is_opaque(p.default) else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    return name + str(inspect.Signature(shown)).replace("'", '"').replace("Ellipsis", "...")


def is_opaque(default):
    return default is not inspect.Parameter.empty and repr(default).startswith("<")


def members(kind):
    fields = set(getattr(kind, "__dataclass_fields__", ()))
    described = re.findall(r"(?m)^    (\w+): ", inspect.getdoc(kind).partition("Attributes:")[2])
    for name in {*dir(kind), *fields, *described}:
        if name.startswith("_") or (issubclass(kind, tuple) and hasattr(tuple, name)):
            continue
        is_method = name not in fields and callable(getattr(kind, name, None))
        yield call(name, getattr(kind, name)) if is_method else name


def flags(parameters):
    options = (p for p in parameters if p.param_type_name == "option")
    return {flag for p in options for flag in (*p.opts, *p.secondary_opts)}


def test_every_function_stands_with_its_arguments_and_defaults():
    functions = {call(name, f) for name, f in PUBLIC.items() if inspect.isfunction(f)}
    assert listed(section("Functions")) == functions


def test_every_pure_name_stands():
    named = {name: getattr(pure, name) for name in pure.__all__}
    shown = {name if inspect.isclass(f) else call(name, f) for name, f in named.items()}
    assert listed(section("Pure functions")) == shown


def test_no_public_name_is_of_another_kind():
    others = {n for n, f in PUBLIC.items() if not inspect.isfunction(f) and n not in CLASSES}
    assert others == {"InputError", "pure"} <= spans(PAGE.read_text("utf-8"))
    assert set(re.findall(r"(?m)^### (\w+)$", section("Classes"))) == set(CLASSES)


@pytest.mark.parametrize("name", CLASSES)
def test_every_member_of_a_class_stands(name):
    assert listed(section(name)) == set(members(CLASSES[name]))


def test_the_constructor_of_a_policy_stands():
    assert call("Policy", jm.Policy) in spans(section("Policy"))


def test_every_command_stands_with_its_flags():
    rows = re.findall(r"(?m)^\| `jaxmatch (\w+).*?` \| .*? \| (.*) \|$", section("Commands"))
    assert {name for name, _ in rows} == set(APP.commands)
    reading = flags(p for p in APP.commands["run"].params if p.name in FLAGS) - {"--horizon"}
    assert listed(section("Reading flags")) == reading
    for name, cell in rows:
        cell, _, lacking = cell.partition(" but ")
        shown = spans(cell) | (reading if "reading flags" in cell else set()) | {"--no-cache"}
        assert shown - spans(lacking) == flags(APP.commands[name].params), name


def test_every_flag_is_explained():
    every = flags(p for command in (APP, *APP.commands.values()) for p in command.params)
    assert listed(section("Flags")) | listed(section("Reading flags")) == every
