"""Compiling for an accelerator that is not there, and reading what the compiler made."""

import contextlib
import importlib.util
import os
import re
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import pytest
from jax.experimental import topologies

from jaxmatch.runtime import backend
from jaxmatch.runtime.programs import Program


class Target(NamedTuple):
    """A device's settings, the modules and files that its compiler needs, and its options."""

    settings: backend.Backend
    module: str
    files: tuple[str, ...]
    options: dict[str, object]


TARGETS = {
    # JAX takes three quarters of an H100's 80 GB.
    "gpu": Target(
        backend.Backend(is_cpu=False, memory=60 * 10**9),
        "jax_cuda13_plugin",
        ("nvidia/cu13/bin/ptxas", "nvidia/cu13/nvvm/libdevice/libdevice.10.bc"),
        {},
    ),
    # So little memory that it decides the batch: one of 16,384 takes far longer to compile. The
    # option keeps arrays out of the chip's fast memory, which the report would leave out.
    "tpu": Target(
        backend.Backend(is_cpu=False, memory=2**27, is_tpu=True),
        "libtpu",
        (),
        {"xla_msa_enable": False},
    ),
}
LAUNCH_NOTHING = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"),
    *("while", "conditional", "call", "after-all", "add-dependency", "async-done", "copy-done"),
}
COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) .*\{\n((?:  .*\n)*)\}", re.MULTILINE)
OPERATION = re.compile(r" = .*?[)}\]] ([a-z][a-z-]*)\(")


class Loop(NamedTuple):
    """One turn of a loop on a GPU, without the turns of its inner loops.

    Attributes:
        turns: Their number, if the compiler knows it.
        kernels: Kernels and copies, with those of the larger branch of each conditional.
        waits: How often the host waits for the device: for each conditional, and for the
            condition of a loop whose turns are not known.
        inner: The loops inside it.
    """

    turns: int | None
    kernels: int
    waits: int
    inner: tuple["Loop", ...]

    def lines(self, depth=0):
        """A line for each loop inside this one."""
        for loop in self.inner:
            turns = "until done" if loop.turns is None else f"{loop.turns} turns"
            yield f"{'  ' * depth}loop, {turns}: {loop.kernels} kernels, {loop.waits} waits a turn"
            yield from loop.lines(depth + 1)


class Compiled(NamedTuple):
    """A program's compile time, its peak memory in bytes, and its optimised HLO."""

    seconds: float
    peak: int
    text: str


def loops_of(text):
    """The optimised HLO of a whole program, as one turn of a loop."""
    found = COMPUTATION.findall(text)
    bodies = {name: body.splitlines() for _, name, body in found}

    def total(parts):
        inner = tuple(loop for part in parts for loop in part.inner)
        return Loop(1, sum(p.kernels for p in parts), sum(p.waits for p in parts), inner)

    def called(attribute, line):
        names = " ".join(re.findall(rf"\b(?:{attribute})=(\{{.*?\}}|\S+)", line))
        return [computation(name) for name in re.findall(r"%([\w.-]+)", names)]

    def instruction(line):
        operation = OPERATION.search(line)[1]
        if operation == "while":
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            # With a known number of turns, the condition is never evaluated.
            turn = total(called("body" if known else "body|condition", line))
            loop = turn._replace(turns=known and int(known[1]), waits=turn.waits + (not known))
            return Loop(1, 0, 0, (loop,))
        if operation == "conditional":
            branches = called("branch_computations|true_computation|false_computation", line)
            kernels, waits = max(b.kernels for b in branches), max(b.waits for b in branches)
            return total(branches)._replace(kernels=kernels, waits=waits + 1)
        if operation == "call":
            return total(called("to_apply", line))
        return Loop(1, int(operation not in LAUNCH_NOTHING), 0, ())

    def computation(name):
        return total([instruction(line) for line in bodies[name]])

    return computation(next(name for entry, name, _ in found if entry))


def chip_of(platform):
    """A device that can be compiled for. If something is missing, the run ends and says what."""
    target = TARGETS[platform]
    remedy = f"`make {platform}` installs it, on Linux. Delete .venv/compilers to install it anew."
    module = importlib.util.find_spec(target.module)
    if module is None:
        pytest.exit(f"The compiler's package {target.module} is not on PYTHONPATH. {remedy}", 2)
    for file in target.files:
        if not (path := Path(module.origin).parents[1] / file).exists():
            pytest.exit(f"The compiler needs {path}, which is missing. {remedy}", 2)
    if platform == "gpu":
        figures = Path(__file__).with_name("h100.txtpb").read_text()
        chips = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=figures)
    else:
        # Otherwise libtpu asks the cloud's metadata server about this machine, and reports to it.
        os.environ.update(TPU_SKIP_MDS_QUERY="1", ENABLE_RUNTIME_UPTIME_TELEMETRY="0")
        chips = topologies.get_topology_desc("v5e:2x2", "tpu")
    return chips.devices[0]


@contextlib.contextmanager
def compiled_for(chip, least_memory=0):
    """Compile programs instead of running them. Yield each as `Compiled`, by its name."""
    on_one = getattr(jax.sharding, "make_single_device_sharding", None)  # Not in JAX 0.10.
    target, sharding = TARGETS[chip.platform], (on_one or jax.sharding.SingleDeviceSharding)(chip)

    def described(leaf):
        if isinstance(leaf, int):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding)

    def compile_only(program, *arguments, quick=False):
        lowered = program.full.lower(*jax.tree.map(described, arguments))
        # The lesser of two clocks: other processes slow the first, and threads add to the second.
        started = time.perf_counter(), sum(os.times()[:4])
        compiled = lowered.compile(target.options)
        seconds = min(time.perf_counter() - started[0], sum(os.times()[:4]) - started[1])
        report = compiled.memory_analysis()
        held = report.argument_size_in_bytes + report.output_size_in_bytes
        peak = held + report.temp_size_in_bytes
        made[program.function.__name__] = Compiled(seconds, peak, compiled.as_text())
        return lowered.out_info

    made, settings = {}, target.settings._replace(memory=max(target.settings.memory, least_memory))
    with mock.patch.object(Program, "__call__", compile_only), backend.using(settings):
        yield made
