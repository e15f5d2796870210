import os
import subprocess
import sys
import threading
import types

import jax
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.studies.sweeps.fingerprints import fingerprint

SCRIPT = """
import dataclasses, typing, jax, jax.numpy as jnp, numpy as np, jaxmatch as jm
from jax.numpy import where
from numpy import exp
from jaxmatch.studies.sweeps.fingerprints import fingerprint

class Tables(typing.NamedTuple):
    costs: jax.Array

@dataclasses.dataclass
class Scale:
    factor: float
    def __call__(self, x):
        return self.factor * exp(x)

SCALE, KEY, RNG = Scale(2.0), jax.random.key(0), np.random.default_rng(0)

@jax.jit
def step(tables, state, arrival):
    return Tables(where(SCALE(RNG.random()), KEY, jnp.int32(0))), state in {"a", "b", "c"}, step

policies = [jm.get_policy(name + "+greedy") for name in jm.policy_names()]
for value in [jm.Policy("mine", step), jm.family("disjoint:n=3"), jm.family("cuckoo"), *policies]:
    print(fingerprint(value))
"""


def test_digests_are_equal_from_one_process_to_the_next():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == 3 + len(jm.policy_names())


def defined(source, **scope):
    exec(source, scope)
    return scope["f"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(): return {}",
        "def f(x={}): return x",
        "f = (lambda x: lambda: x)({})",
        "X = np.full(5000, 7); X[2500] = {}\ndef f(): return [X for _ in 'a']",
        "g = jax.jit(lambda: {})\ndef f(): return g()",
        "class C:\n def m(self): return {}\ndef f(): return C().m()",
        "class C:\n def __getitem__(self, k): return {}\ndef f(): return C()[0]",
        "helpers.scale = lambda: {}\ndef f(): return helpers.scale()",
    ],
)
def test_any_edit_changes_the_digest(source):
    def digest(value):
        helpers = types.ModuleType("helpers")
        scope = {"np": np, "jax": jax, "helpers": helpers, "__name__": "mine"}
        return fingerprint(defined(source.format(value), **scope))

    assert digest(1) == digest(1) != digest(2)


def test_what_cannot_be_inspected_never_matches():
    locked = defined("def f(): return lock", lock=threading.Lock())
    for function in (locked, defined("def f():\n import my_rules")):
        assert fingerprint(function) != fingerprint(function)
