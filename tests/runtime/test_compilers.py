"""`make gpu` and `make tpu`: compile every solver and policy for a device, without one."""

import os

import jax
import numpy as np
import pytest
from runtime.compilers import chip_of, compiled_for, loops_of

import jaxmatch as jm
from jaxmatch.engine import programs
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.guides.source import Source
from jaxmatch.runtime import batches
from jaxmatch.studies.batch_sums import byte_sums
from jaxmatch.studies.simulate import prepare_experiment

PLATFORM = os.environ.get("JAXMATCH_COMPILE_FOR")
pytestmark = pytest.mark.skipif(not PLATFORM, reason="`make gpu` and `make tpu` run it")

SAMPLES, TYPES = 10**6, 1000 if PLATFORM == "gpu" else 500
FEWER_TYPES = {"optimal": 12, "bayes-selector": 100}  # They refuse more.
MOST_SECONDS = 30
SELDOM_WAITING = ("greedy", "ranking", "adaptive", "suggested")
ARRIVALS_PER_WAIT = 32
AUCTION_KERNELS = 22


def regular(types, degree=3):
    return jm.family(f"left-regular:n={types},degree={degree}")


def weighted(instance, **settings):
    return instance.with_weights(1.0 + np.arange(instance.edges) % 7, **settings)


# By the solver that each one gets.
SOLVED = {
    "sliced": regular,
    "auction": lambda n: regular(n, 24),
    "flow": lambda n: regular(n).with_capacities(2),
    "assignment": lambda n: weighted(regular(n)),
    "transport": lambda n: weighted(regular(n).with_capacities(2), disposal=True),
    "bound": lambda n: weighted(regular(n)).with_budgets(10),
    "drawn": lambda n: jm.family(f"hard-mixed:n={n}"),
}
BOUNDED = {
    "durations": lambda n: weighted(regular(n).with_capacities(2)).with_durations(n, "exponential"),
    "chances": lambda n: weighted(regular(n).with_capacities(2)).with_chances(0.5),
}
INSTANCES = {
    **SOLVED,
    **BOUNDED,
    # On so few bins, `mean-field` refreshes its prices.
    "few-bins": lambda n: weighted(regular(12).with_capacities(8)),
    "large-bins": lambda n: weighted(regular(n // 10).with_horizon(2 * n).with_capacities(15)),
}
# A TPU pads their batches to 128 sequences, which the estimate leaves out. They get room for that.
REFRESHING = [
    ("mean-field", "few-bins"),
    ("mean-field:refreshes=4", "sliced"),
    ("mean-field:learn=1", "large-bins"),
]
PLAYED = [
    *((name, "sliced") for name in [*jm.policy_names(), "adaptive+greedy"]),
    ("greedy", "transport"),
    *(("ranking", kind) for kind in ("auction", "flow", "drawn")),
    ("contention", "auction"),
    ("balance-swor", "auction"),
    *(("mean-field", kind) for kind in ("transport", "bound", "large-bins")),
    *((name, kind) for name in ("greedy", "mean-field") for kind in BOUNDED),
    *REFRESHING,
]


@pytest.fixture(scope="module")
def chip():
    return chip_of(PLATFORM)


@pytest.fixture(scope="module", autouse=True)
def shared_programs():
    """Keep no compiled program, so that every run measures the compiler."""


def assert_within_limits(made, footprint, size, title):
    claimed = footprint.of_batch(size)
    print(f"\n{title}: {size:,} sequences in {claimed / 2**20:,.0f} MB")
    for name, program in made.items():
        print(f"  {name}: {program.seconds:.1f} s, {program.peak / claimed:.0%} of that memory")
        for line in loops_of(program.text).lines(2) if PLATFORM == "gpu" else ():
            print(line)
    assert max(program.peak for program in made.values()) <= claimed <= batches.budget()
    assert max(program.seconds for program in made.values()) <= MOST_SECONDS


def assert_seldom_waits(program, horizon):
    """The only loop is one over blocks of arrivals, and only its condition is waited for."""
    whole = loops_of(program.text)
    (blocks,) = whole.inner
    (arrivals,) = blocks.inner
    assert (arrivals.waits, arrivals.inner) == (0, ())
    waits = whole.waits + blocks.waits * -(-horizon // arrivals.turns) + 1
    print(f"  the host waits {waits} times in {horizon:,} arrivals")
    assert waits * ARRIVALS_PER_WAIT <= horizon


@pytest.mark.parametrize(("name", "kind"), PLAYED)
def test_policies_compile(name, kind, chip, optimised):
    instance = INSTANCES[kind](FEWER_TYPES.get(name, TYPES))
    experiment = prepare_experiment(instance, name, 32, 0)
    sampler, root = experiment.source.problem.host.sampler, np.zeros(2, np.uint32)
    with compiled_for(chip, 2**28 * ((name, kind) in REFRESHING)) as made:
        size = experiment.batch_size(SAMPLES)
        arrivals = jax.eval_shape(lambda: programs.sample.function(sampler, root, 0, size, size))
        outcome = experiment.players[0].launch(jax.devices()[0], arrivals, 0)
        if name in ("greedy", "mean-field"):
            byte_sums([outcome.earned] * 17, [outcome.illegal] * 16, size)
        assert_within_limits(made, experiment.footprint(), size, f"{name} on {kind}")
    if PLATFORM == "gpu" and name in SELDOM_WAITING and kind in ("sliced", "auction"):
        assert_seldom_waits(made["play"], instance.horizon)


@pytest.mark.parametrize("kind", [*SOLVED, *BOUNDED])
def test_solvers_compile(kind, chip, optimised, in_batches):
    source, device = Source(INSTANCES[kind](TYPES), "iid", 0), jax.devices()[0]
    optimum = source.problem.host.optimum
    assert kind in BOUNDED or kind in type(getattr(optimum, "solver", optimum)).__name__.lower()
    with compiled_for(chip) as made:
        size = source.batch_size(SAMPLES)
        arrivals = source.sample(device, Purpose.ARRIVALS, 0, size, size)
        source.optima(device, arrivals)
        source.uses(device, arrivals, 0)
        assert_within_limits(made, source.footprint(), size, kind)
    if PLATFORM == "gpu" and kind == "auction":
        assert max(loop.kernels for loop in loops_of(made["solve"].text).inner) <= AUCTION_KERNELS
