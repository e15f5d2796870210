"""The examples in the docstrings of the public functions and methods."""

import doctest
import inspect

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from test_reference import CLASSES, members

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.runtime import compile_cache

FUNCTIONS = {
    prefix + name: getattr(module, name)
    for prefix, module in (("", jm), ("pure.", pure))
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
METHODS = {
    f"{owner}.{name}": getattr(kind, name)
    for owner, kind in CLASSES.items()
    for name in (member.partition("(")[0] for member in members(kind) if "(" in member)
    if name in vars(kind) or not issubclass(kind, jm.Result)
}
DOCSTRINGS = {
    name: inspect.getdoc(item) or ""
    for name, item in (FUNCTIONS | CLASSES | METHODS).items()
    if name in {*FUNCTIONS, "Policy", "Arrival"} or ">>>" in (inspect.getdoc(item) or "")
}


def is_shown(method):
    """Whether the example of the method, of its class, or of what returns that class calls it."""
    owner, name = method.split(".")
    makers = [
        maker
        for maker, function in (FUNCTIONS | METHODS).items()
        if function.__annotations__.get("return") in (owner, CLASSES[owner])
    ]
    return any(
        f".{name}(" in example.source
        for place in (method, owner, *makers)
        for example in doctest.DocTestParser().get_examples(DOCSTRINGS.get(place, ""))
    )


def faults(name, text):
    """What is wrong with the example in `text`, or "" if it runs and prints what it shows."""
    test = doctest.DocTestParser().get_doctest(
        text, {"jm": jm, "np": np, "jax": jax, "jnp": jnp}, name, name, 0
    )
    if not test.examples:
        return f"The docstring of {name} has no example."
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", sorted(DOCSTRINGS))
def test_a_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The example of enable_cache must not replace the cache that the tests share.
    monkeypatch.setattr(compile_cache, "_install", lambda *arguments: None)
    matplotlib.use("agg")
    try:
        if report := faults(name, DOCSTRINGS[name]):
            pytest.fail(report, pytrace=False)
    finally:
        pyplot.close("all")


def test_an_example_calls_every_public_method():
    # An arrival exists only inside a policy's step, so its class shows one step for all methods.
    needed = [method for method in METHODS if not method.startswith("Arrival.")]
    assert "Allocator.release" in needed
    assert [method for method in needed if not is_shown(method)] == []
    assert not is_shown("Allocator.absent")


@pytest.mark.parametrize("text", ["No example.", ">>> 1 + 1\n3", ">>> jm.absent"])
def test_a_missing_stale_or_broken_example_is_seen(text):
    assert faults("sample", text)
