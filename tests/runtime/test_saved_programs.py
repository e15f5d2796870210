"""A program is loaded by its name only while nothing that it depends on has changed."""

import dataclasses
import functools
import os
import pickle
import shutil
import sys
import types

import jax
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.engine.online.player import PaddedStep, Player
from jaxmatch.engine.programs import play
from jaxmatch.policies.rate_free import greedy, ranking
from jaxmatch.runtime import backend, compile_cache, program_names, source_code
from jaxmatch.runtime.program_names import Unnamed, name_of, signature
from jaxmatch.runtime.programs import Program

pytestmark = pytest.mark.filterwarnings("error")

TOY = """
import dataclasses, jax
OFFSET = 1
traces = []

@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scaled:
    values: object
    change: object = dataclasses.field(metadata={"static": True})

def double(values):
    return 2 * values

def triple(values):
    return 3 * values

def apply(scaled, shift):
    traces.append(1)
    return Scaled(scaled.change(scaled.values) + shift + OFFSET, scaled.change)
"""
VALUES = np.arange(3, dtype=np.int32)


@pytest.fixture(autouse=True)
def unedited(monkeypatch):
    """Saving a source file while the tests run must not fail them."""
    monkeypatch.setattr(jm, "_imported_at", float("inf"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A small module that passes for one of ours, with the cache on."""
    module = types.ModuleType("jaxmatch.toy")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(jm, "toy", module, raising=False)
    exec(TOY, vars(module))
    monkeypatch.delenv(compile_cache.SWITCH)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with compile_cache.cache_enabled(), backend.using(backend.Backend(is_cpu=True)):
        yield module


def run(toy, change=None, shift=0, values=VALUES, quick=False):
    """What a new process gets, and whether it traces."""
    toy.traces.clear()
    scaled = toy.Scaled(values, change or toy.double)
    found = Program(toy.apply, ("shift",))(scaled, shift, quick=quick)
    return found.values.tolist(), bool(toy.traces)


def entries():
    return list(compile_cache.current_store().folder.glob("*.program"))


def test_a_program_is_kept_once_and_then_loaded_without_tracing(toy, capfd):
    assert run(toy) == ([1, 3, 5], True)
    assert run(toy, values=VALUES + 1) == ([3, 5, 7], False)
    assert len(entries()) == 1
    assert capfd.readouterr() == ("", "")


def test_static_values_shapes_and_types_each_have_their_program(toy):
    cases = [
        ({}, [1, 3, 5]),
        ({"shift": 10}, [11, 13, 15]),
        ({"shift": 0.5}, [1.5, 3.5, 5.5]),
        ({"change": toy.triple}, [1, 4, 7]),
        ({"values": VALUES[:2]}, [1, 3]),
        ({"values": np.float32([0, 0.5, 1])}, [1, 2, 3]),
    ]
    for traces in (True, False):
        assert [run(toy, **case) for case, _ in cases] == [(right, traces) for _, right in cases]


def test_a_change_of_settings_is_seen_within_a_process(toy):
    apply, scaled = Program(toy.apply, ("shift",)), toy.Scaled(np.float64([2**30]), toy.double)
    for wide in (False, True, False):
        with jax.enable_x64(wide):
            assert apply(scaled, 0).values.item() == 2**31 + wide
    assert len(toy.traces) == 2


def test_an_assignment_to_one_of_our_modules_is_seen(toy):
    run(toy)
    toy.OFFSET = 100
    assert run(toy) == ([100, 102, 104], True)
    toy.OFFSET = 1
    assert run(toy) == ([1, 3, 5], False)
    toy.triple = functools.wraps(toy.triple)(lambda values: values)
    assert [run(toy)[1], run(toy)[1]] == [True, True]


def test_a_users_function_is_always_traced(toy):
    factor = [4]

    def own(values):
        return factor[0] * values

    assert run(toy, own) == ([1, 5, 9], True)
    factor[0] = 5
    assert run(toy, own) == ([1, 6, 11], True)
    run(toy)
    assert run(toy, functools.wraps(toy.double)(own)) == ([1, 6, 11], True)


@pytest.mark.parametrize("entry", [b"", pickle.dumps((b"no program", None))])
def test_an_entry_that_does_not_load_is_replaced(toy, monkeypatch, entry):
    store = compile_cache.current_store()
    with monkeypatch.context() as damaging:
        damaging.setattr(store, "put", lambda key, _, put=store.put: put(key, entry))
        run(toy)
    assert [run(toy), run(toy)] == [([1, 3, 5], True), ([1, 3, 5], False)]


def test_a_program_that_jax_has_kept_too_still_loads(toy, monkeypatch):
    monkeypatch.setattr(compile_cache._StoreForJax, "put", compile_cache.ProgramStore.put)
    run(toy)
    monkeypatch.setattr(program_names, "_source", lambda: "an edited comment")
    assert [run(toy), run(toy)] == [([1, 3, 5], True), ([1, 3, 5], False)]


def test_a_jax_that_cannot_save_programs_still_runs_them(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert run(toy) == run(toy) == ([1, 3, 5], True)


def name(policy=greedy.POLICY, options=None):
    player = Player((), None, policy.start, policy.step, None)
    return name_of(play.function, signature((), (player,)), options or {})


def test_every_built_in_policy_has_a_name_and_no_variant_of_a_user_has():
    for built_in in jm.policy_names():
        assert name(jm.get_policy(built_in)) != name(jm.get_policy(f"{built_in}+greedy"))
    for part in (
        {"step": PaddedStep(lambda *_: None)},
        {"start": functools.partial(ranking.start)},
    ):
        with pytest.raises(Unnamed):
            name(dataclasses.replace(greedy.POLICY, **part))


def test_the_name_follows_the_compiler_the_backend_and_the_libraries(monkeypatch):
    names = [name(), name(options={"xla_cpu_enable_fast_math": True})]
    with backend.using(backend.Backend(is_cpu=True, memory=2**20)):
        names.append(name())
    with jax.default_matmul_precision("bfloat16"):
        names.append(name())
    with jax.log_compiles():
        assert name() == names[0]
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    names.append(name())
    monkeypatch.setattr(np, "__version__", "9.9")
    names.append(name())
    monkeypatch.setattr("jaxmatch.engine.choice.CPU_GROUP", 7)
    names.append(name())
    assert len(set(names)) == len(names)


def test_the_name_follows_the_source_and_is_withheld_after_an_edit(tmp_path, monkeypatch):
    before, copy = name(), tmp_path / "jaxmatch"
    shutil.copytree(source_code.PACKAGE / "runtime", copy / "runtime")
    monkeypatch.setattr(source_code, "PACKAGE", copy)
    monkeypatch.setattr(program_names, "_source", lambda: source_code.source_fingerprint(copy))
    assert name() != before
    edited = copy / "runtime" / "backend.py"
    edited.write_text("")
    monkeypatch.setattr(jm, "_imported_at", os.stat(edited).st_ctime)
    with pytest.raises(Unnamed):
        name()
