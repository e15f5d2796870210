"""`make tpu`: compile for a TPU without one, and hold its memory report against our footprints."""

import contextlib
import importlib.util
import os
from unittest import mock

import jax
import numpy as np
import pytest
from jax.experimental import topologies

import jaxmatch as jm
from jaxmatch.engine import programs
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.source import Source
from jaxmatch.runtime import backend, batches
from jaxmatch.runtime.programs import Program
from jaxmatch.studies.batch_sums import byte_sums
from jaxmatch.studies.simulate import prepare_experiment

pytestmark = pytest.mark.skipif(
    not (os.environ.get("JAXMATCH_COMPILE_FOR_TPU") and importlib.util.find_spec("libtpu")),
    reason="`make tpu` runs it, with libtpu",
)
# So little memory that it decides the batch. Batches of 16,384 take far longer to compile.
SMALL_TPU = backend.Backend(is_cpu=False, memory=2**27, is_tpu=True)
# The report leaves out what the compiler moves to the chip's fast memory, which would be most.
ALL_IN_MAIN_MEMORY = {"xla_msa_enable": False}
SAMPLES, TYPES = 10**6, 500
FEWER_TYPES = {"optimal": 12, "bayes-selector": 100}  # They refuse more.


def regular(types, degree=3):
    return jm.family(f"left-regular:n={types},degree={degree}")


def weighted(instance, **settings):
    return instance.with_weights(1.0 + np.arange(instance.edges) % 7, **settings)


# By the solver that each one gets.
INSTANCES = {
    "sliced": regular,
    "auction": lambda n: regular(n, 24),
    "flow": lambda n: regular(n).with_capacities(2),
    "assignment": lambda n: weighted(regular(n)),
    "transport": lambda n: weighted(regular(n).with_capacities(2), disposal=True),
    "bound": lambda n: weighted(regular(n)).with_budgets(10),
    "drawn": lambda n: jm.family(f"hard-mixed:n={n}"),
}
PLAYED = [
    *((name, "sliced") for name in [*jm.policy_names(), "adaptive+greedy"]),
    ("greedy", "transport"),
    *(("ranking", kind) for kind in ("auction", "drawn")),
    *(("mean-field", kind) for kind in ("transport", "bound")),
]


@pytest.fixture(scope="module")
def chip():
    # Otherwise libtpu asks the cloud's metadata server about this machine, and reports to it.
    os.environ.update(TPU_SKIP_MDS_QUERY="1", ENABLE_RUNTIME_UPTIME_TELEMETRY="0")
    device = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    return jax.sharding.SingleDeviceSharding(device)


@contextlib.contextmanager
def compiled_for(chip):
    """Compile programs instead of running them. Yield the bytes that each needs, by its name."""

    def described(leaf):
        if isinstance(leaf, int):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=chip)

    def compile_only(program, *arguments, quick=False):
        lowered = program.full.lower(*jax.tree.map(described, arguments))
        report = lowered.compile(ALL_IN_MAIN_MEMORY).memory_analysis()
        held = report.argument_size_in_bytes + report.output_size_in_bytes
        peaks[program.function.__name__] = held + report.temp_size_in_bytes
        return lowered.out_info

    peaks = {}
    with mock.patch.object(Program, "__call__", compile_only), backend.using(SMALL_TPU):
        yield peaks


def assert_within(peaks, footprint, size, title):
    claimed = footprint.of_batch(size)
    shares = ", ".join(f"{name} {peak / claimed:.2f}" for name, peak in peaks.items())
    print(f"\n{title}: {size} sequences in {claimed / 2**20:.0f} MB, of which {shares}")
    assert max(peaks.values()) <= claimed <= batches.budget()


@pytest.mark.parametrize(("name", "kind"), PLAYED)
def test_policies_fit(name, kind, chip, optimised):
    instance = INSTANCES[kind](FEWER_TYPES.get(name, TYPES))
    experiment = prepare_experiment(instance, name, 32, 0)
    sampler, root = experiment.source.problem.host.sampler, np.zeros(2, np.uint32)
    with compiled_for(chip) as peaks:
        size = experiment.batch_size(SAMPLES)
        arrivals = jax.eval_shape(lambda: programs.sample.function(sampler, root, 0, size, size))
        outcome = experiment.players[0].launch(jax.devices()[0], arrivals, 0)
        if name in ("greedy", "mean-field"):
            byte_sums([outcome.earned] * 17, [outcome.illegal] * 16, size)
        assert_within(peaks, experiment.footprint(), size, f"{name} on {kind}")


@pytest.mark.parametrize("kind", INSTANCES)
def test_solvers_fit(kind, chip, optimised, in_batches):
    source, device = Source(INSTANCES[kind](TYPES), "iid", 0), jax.devices()[0]
    optimum = source.problem.host.optimum
    assert kind in type(getattr(optimum, "solver", optimum)).__name__.lower()
    with compiled_for(chip) as peaks:
        size = source.batch_size(SAMPLES)
        arrivals = source.sample(device, Purpose.ARRIVALS, 0, size, size)
        source.optima(device, arrivals)
        source.uses(device, arrivals, 0)
        assert_within(peaks, source.footprint(), size, kind)
