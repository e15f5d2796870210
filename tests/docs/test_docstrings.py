"""The examples in the docstrings of the public functions."""

import doctest
import inspect

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import jaxmatch as jm
from jaxmatch import pure
from jaxmatch.runtime import compile_cache


def public_docstrings():
    """Those of every function and builder, and of each class or other method with an example."""
    found = {name: getattr(jm, name) for name in jm.__all__}
    found |= {f"pure.{name}": getattr(pure, name) for name in pure.__all__}
    needed = {name for name, item in found.items() if inspect.isfunction(item)} | {"Policy"}
    for owner, kind in list(found.items()):
        for name, method in inspect.getmembers(kind, inspect.isroutine) * inspect.isclass(kind):
            found[f"{owner}.{name}"] = method
            if owner.endswith("Instance") and name.startswith(("from_", "with_")):
                needed.add(f"{owner}.{name}")
    texts = {name: inspect.getdoc(item) or "" for name, item in found.items() if "._" not in name}
    return {name: text for name, text in texts.items() if name in needed or ">>>" in text}


DOCSTRINGS = public_docstrings()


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


@pytest.mark.parametrize("name", DOCSTRINGS)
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


@pytest.mark.parametrize("text", ["No example.", ">>> 1 + 1\n3", ">>> jm.absent"])
def test_a_missing_stale_or_broken_example_is_seen(text):
    assert faults("sample", text)
