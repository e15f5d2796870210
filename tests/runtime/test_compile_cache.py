import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax._src import compilation_cache, compiler
from support import run_cli

import jaxmatch as jm
from jaxmatch.runtime import compile_cache, program_store
from jaxmatch.runtime.program_store import ProgramStore, private_folder

pytestmark = pytest.mark.filterwarnings("error")
RUN = ["run", "disjoint:n=4", "-p", "greedy", "--samples", "9"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The usual cache folder, moved into the test's own and not yet made."""
    monkeypatch.delenv(compile_cache.SWITCH)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "jaxmatch"


@pytest.fixture
def compiles(folder, monkeypatch):
    """With the cache on: a function that runs a small program anew, and says if XLA compiled it."""
    calls, real = [], compiler.backend_compile_and_load
    monkeypatch.setattr(
        compiler, "backend_compile_and_load", lambda *a: calls.append(1) or real(*a)
    )

    def run():
        calls.clear()
        assert jax.jit(lambda x: (x * x).sum())(np.arange(4)).item() == 14
        return bool(calls)

    with compile_cache.cache_enabled():
        yield run


def programs(folder):
    return sorted(folder.rglob("*.program"))


def test_a_small_program_is_compiled_once_and_kept_in_private(folder, compiles):
    assert [compiles(), compiles()] == [True, False]
    (program,) = programs(folder)
    assert folder.stat().st_mode & 0o777 == program.parent.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]]
)
def test_a_damaged_program_is_replaced_in_silence(folder, compiles, capfd, damage):
    compiles()
    (program,) = programs(folder)
    program.write_bytes(damage(program.read_bytes()))
    assert [compiles(), compiles()] == [True, False]
    assert capfd.readouterr() == ("", "")


def test_a_read_only_or_lost_folder_costs_only_time(folder, compiles, capfd, monkeypatch):
    compiles()

    def refuse(*arguments):
        raise OSError(30, "Read-only file system")

    # Permissions do not bind root, so the system's answers are imitated.
    with monkeypatch.context() as read_only:
        read_only.setattr(os, "utime", refuse)
        read_only.setattr(os, "access", lambda *_: False)
        assert not compiles()
        programs(folder)[0].unlink()
        assert [compiles(), compiles()] == [True, True]
    shutil.rmtree(folder)
    assert [compiles(), compiles()] == [True, True]
    assert capfd.readouterr() == ("", "")


def test_another_cpu_or_jax_shares_nothing(folder, compiles, tmp_path, monkeypatch):
    info = tmp_path / "cpuinfo"
    monkeypatch.setattr(compile_cache, "CPU_INFO", info)

    def compiles_on(flags, speed=1):
        info.write_text(f"cpu MHz\t: {speed}\nflags\t: {flags}\n")
        assert jm.enable_cache() == folder
        return compiles()

    assert compiles_on("sse avx")
    assert not compiles_on("sse avx", speed=2)
    (first,) = programs(folder)
    assert compiles_on("sse")
    (second,) = set(programs(folder)) - {first}
    shutil.copy(first, second)
    assert compiles()
    monkeypatch.setattr(jax, "__version__", "9.9")
    assert compiles_on("sse")


def test_hosts_of_unknown_cpus_share_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_cache, "CPU_INFO", tmp_path / "missing")
    name = compile_cache.machine_name()
    monkeypatch.setattr("platform.node", lambda: "another host")
    assert compile_cache.machine_name() != name


@pytest.mark.parametrize(
    ("feature", "complaint"), [(b"prefer-no-gather", False), (b"missing-from-cpu", True)]
)
def test_only_the_false_alarm_about_the_cpu_is_silenced(
    compiles, capfd, monkeypatch, feature, complaint
):
    real = compilation_cache.combine_executable_and_time

    def as_on_other_cpus(program, seconds):
        if b",+sse,+sse2,+sse3," not in program:
            pytest.skip("the program lists no x86 features")
        return real(
            program.replace(b",+sse,+sse2,+sse3,", b",+" + feature.ljust(16, b",")), seconds
        )

    monkeypatch.setattr(compilation_cache, "combine_executable_and_time", as_on_other_cpus)
    assert [compiles(), compiles()] == [True, False]
    assert ("is not" in capfd.readouterr().err) == complaint


def test_the_least_recently_used_programs_of_any_machine_go(tmp_path, monkeypatch):
    monkeypatch.setattr(program_store, "MAX_BYTES", 3500)
    old, new = (ProgramStore(private_folder(tmp_path / f"jax-{n}")) for n in "01")
    (theirs := new.folder / "notes.txt").write_bytes(bytes(9000))
    for age, key in enumerate("abc"):
        old.put(key, bytes(1000))
        os.utime(old._file(key), (age, age))
    old.get("a")
    new.put("d", bytes(1000))
    new.put("huge", bytes(4000))
    assert [key for key in "abc" if old.get(key)] == ["a", "c"]
    assert (new.get("d"), new.get("huge")) == (bytes(1000), None)
    assert theirs.exists()


def test_stores_that_share_a_crowded_folder_never_mix_programs(tmp_path, monkeypatch):
    monkeypatch.setattr(program_store, "MAX_BYTES", 250_000)
    shared = private_folder(tmp_path / "jax-0")

    def hits(seed):
        store, found = ProgramStore(shared), 0
        for number in np.random.default_rng(seed).integers(4, size=60).tolist():
            value, loaded = bytes([number]) * 100_000, store.get(str(number))
            assert loaded in (None, value)
            store.put(str(number), value)
            found += loaded is not None
        return found

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(hits, range(3)))
    assert sum(file.stat().st_size for file in shared.iterdir()) <= 250_000


def test_what_others_control_is_not_used(folder, capsys, monkeypatch):
    store = ProgramStore(private_folder(folder))
    store.put("key", b"code")
    with monkeypatch.context() as stranger:
        stranger.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
        assert store.get("key") is None
        with pytest.raises(jm.InputError, match="Others own"):
            jm.enable_cache()
    folder.chmod(0o770)
    with pytest.raises(jm.InputError, match="chmod 700"):
        jm.enable_cache(folder)
    assert run_cli(capsys, *RUN) == run_cli(capsys, *RUN, "--no-cache")
    assert not list(folder.glob("jax-*"))


def test_a_folder_that_cannot_be_made_leaves_the_cache_off(folder):
    folder.parent.write_text("a file")
    assert jm.enable_cache() is None
    with pytest.raises(jm.InputError, match="give a path"):
        jm.enable_cache(False)


def test_the_command_line_leaves_the_cache_as_it_was(folder, capsys):
    before = dict(jax.config.values)
    assert run_cli(capsys, *RUN)[0] == 0
    assert folder.exists()
    assert (dict(jax.config.values), compilation_cache._cache) == (before, None)


def test_each_switch_turns_it_off(folder, capsys, monkeypatch):
    assert run_cli(capsys, "--no-cache", *RUN)[0] == run_cli(capsys, *RUN, "--no-cache")[0] == 0
    monkeypatch.setenv(compile_cache.SWITCH, "1")
    assert run_cli(capsys, *RUN)[0] == 0
    assert jm.enable_cache() is None
    assert not folder.exists()


def test_a_second_process_traces_nothing_and_imports_little(folder, monkeypatch):
    monkeypatch.setenv("JAX_LOG_COMPILES", "1")

    def run():
        command = [sys.executable, "-X", "importtime", "-m", "jaxmatch", *RUN]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        lines = done.stderr.splitlines()
        imported = {line.split("|")[-1].strip() for line in lines if line.startswith("import time")}
        logged = [line for line in lines if not line.startswith(("import time", "Device"))]
        assert not imported & {"pandas", "matplotlib", "optax", "scipy.optimize", "rich.progress"}
        return logged, done.stdout, {path: path.stat().st_ino for path in programs(folder)}

    logged, *first = run()
    assert sum("Finished XLA compilation" in line for line in logged) == len(first[1]) > 0
    assert run() == ([], *first)


@pytest.mark.parametrize(
    ("name", "value"), [("JAX_CACHE", "jax._src.moved"), ("JAX_CACHE_PARTS", ("renamed",))]
)
def test_a_jax_with_other_private_parts_is_left_alone(folder, monkeypatch, name, value):
    monkeypatch.setattr(compile_cache, name, value)
    before = dict(jax.config.values)
    with compile_cache.cache_enabled():
        assert compile_cache.current_store().folder.parent == folder
        assert (dict(jax.config.values), compilation_cache._cache) == (before, None)
    assert compile_cache.current_store() is None


def test_info_does_not_import_jax(folder):
    command = [sys.executable, "-X", "importtime", "-m", "jaxmatch", "info", "disjoint:n=4"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "jax" not in {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
