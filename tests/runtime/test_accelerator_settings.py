"""The settings of a GPU or a TPU, run on whatever device is here."""

from fractions import Fraction
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engine import test_bound, test_optimum, test_weighted_optimum
from support import decisions, random_instance

import jaxmatch as jm
from jaxmatch.engine import choice
from jaxmatch.engine.amounts import Amount, Earned
from jaxmatch.engine.batched import over_sequences
from jaxmatch.engine.online.rollout import Outcome
from jaxmatch.runtime import backend, batches, programs
from jaxmatch.studies import batch_sums
from jaxmatch.studies.simulate import prepare_experiment

ACCELERATOR = backend.Backend(is_cpu=False, memory=2**34)
PLAIN = random_instance(0, 30, 20, 0.2)
WIDE = choice.CPU_GROUP + 6  # A CPU would solve so many in two groups.


@pytest.fixture
def accelerator():
    with backend.using(ACCELERATOR):
        yield


def test_the_settings_reach_every_batch(accelerator):
    def settings(*_):
        return choice.shared_group(), choice.sliced_group(1), choice.separate_group(1)

    assert list(batches.run_batches(settings, 0, 2, 1)) == [(65_536,) * 3] * 2
    assert batches.workers() == jax.local_devices()
    assert batches.batch_size(batches.Footprint(2**10, 0, 1), 10**7) == 65_536
    assert batches.batch_size(batches.Footprint(2**20, 2**20, 16_384), 10**7) == 2048


def test_the_switch_reaches_programs_and_the_functions_inside_them(monkeypatch):
    def number_of_platform(*_):
        return jnp.full(1, ["cpu", "gpu", "tpu"].index(backend.current().platform))

    inner = over_sequences(number_of_platform)
    outer = programs.program()(lambda: jax.vmap(inner, (None, 0))(0, jnp.zeros(1))[0])
    for number, platform in enumerate(["cpu", "gpu", "tpu"]):
        monkeypatch.setenv("JAXMATCH_SETTINGS", platform)
        assert outer() == inner(0, 0.0) == number
    monkeypatch.setenv("JAXMATCH_SETTINGS", "cuda")
    with pytest.raises(jm.InputError, match="JAXMATCH_SETTINGS is 'cuda'; set it to cpu, gpu or"):
        jm.simulate(PLAIN, "greedy")


def test_a_program_takes_nothing_from_another_backend(monkeypatch):
    group = programs.program()(lambda: choice.shared_group())
    with backend.using(backend.Backend(is_cpu=True)):
        assert group() == choice.CPU_GROUP
    with backend.using(ACCELERATOR):
        assert group() == batches.ACCELERATOR_BATCH["gpu"]
    monkeypatch.setattr(programs, "CPU_OPTIONS", {"xla_cpu_enable_fast_math": "refused"})
    one = programs.program()(lambda: 1)
    with backend.using(ACCELERATOR):
        assert one() == one(quick=True) == 1
    with backend.using(backend.Backend(is_cpu=True)), pytest.raises(Exception, match="refused"):
        one()


def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    monkeypatch.setattr(programs, "CPU_OPTIONS", {"xla_cpu_no_such_option": True})
    with backend.using(backend.Backend(is_cpu=True)):
        assert programs.program()(lambda: 1)(quick=True) == 1


@pytest.mark.parametrize("unoptimised", [False, True])
def test_this_xla_knows_the_quick_options(unoptimised, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(type(jax.config), "values", {"jax_disable_most_optimizations": unoptimised})
        options = programs.quick_options()
    assert jax.jit(lambda: 1, compiler_options=options)() == 1
    assert options != programs.CPU_OPTIONS or unoptimised
    assert "xla_backend_optimization_level" not in options or not unoptimised


@pytest.mark.parametrize(
    "instance",
    [PLAIN, PLAIN.with_capacities(3), jm.family("left-regular:n=300,degree=2")],
    ids=["auction", "flow", "sliced"],
)
def test_matchings_are_scipys(instance, accelerator):
    arrivals = test_optimum.skewed_arrivals(0, instance.types, 2 * instance.bins, 4 * WIDE)
    test_optimum.assert_maximum(instance, arrivals)


@pytest.mark.parametrize("capacity", [1, 3])
def test_weighted_optima_are_scipys(capacity, accelerator):
    instance = test_weighted_optimum.weighted(PLAIN.with_capacities(capacity), "wide")
    arrivals = test_weighted_optimum.skewed_arrivals(0, PLAIN.types, sequences=WIDE)
    test_weighted_optimum.assert_heaviest(instance, arrivals)


def test_the_bound_is_just_above_highs(accelerator):
    test_bound.assert_certified(*test_bound.random_case(1, "reals", 7, 8, 0.5, sequences=WIDE))


@pytest.mark.parametrize(
    ("instance", "policies"),
    [
        (PLAIN, ["adaptive", "ranking", "contention", "regularized-greedy"]),
        (test_weighted_optimum.weighted(PLAIN, "wide"), ["greedy"]),
        (jm.family("hard-mixed:n=40"), ["ranking"]),
    ],
    ids=["listed", "weighted", "drawn"],
)
def test_results_are_the_cpus_at_another_batch_size(instance, policies):
    expected = jm.simulate(instance, policies, 200, 200)
    with backend.using(ACCELERATOR):
        assert jm.simulate(instance, policies, 200, 200, batch_size=96) == expected


@pytest.mark.parametrize(
    ("top", "size"), [(None, 9), (2**63, 9), (2**63, 2 * batch_sums.CHUNK + 5)]
)
def test_sums_on_the_device_are_exact(top, size, accelerator):
    rng = np.random.default_rng(0)
    matched = rng.integers(2**31, size=(4, size), dtype=np.int32)
    scores = matched if top is None else rng.integers(top, size=(4, size))
    scores[0], scores[2, 3] = (top or 2**31) - 2, (top or 2**31) - 1
    scores[3, 4], scores[1, -1] = -5, -5
    rows = [Earned(m, top and Amount.of(s)) for m, s in zip(matched, scores, strict=True)]
    picks = np.int32(np.arange(size) >= [[0], [size], [7]])
    outcomes = [Outcome(row, wrong, None, None) for row, wrong in zip(rows[1:], picks, strict=True)]
    tally, offending = batch_sums.summed(rows[0], outcomes, size - 1, Fraction(1), False)
    exact = scores[:, :-1].astype(object)
    assert tally.sums.tolist() == exact.sum(axis=1).tolist()
    assert tally.products.tolist() == (exact @ exact.T).tolist()
    assert tally.matched.tolist() == matched[:, :-1].astype(object).sum(axis=1).tolist()
    assert tally.bounded.tolist() == [True, True, False, False]
    assert [first.tolist() for first in offending] == [[0], [], [7]]


@pytest.mark.parametrize("is_cpu", [True, False])
def test_a_batch_is_queued_whole_and_fetched_once(is_cpu):
    experiment, events = prepare_experiment(PLAIN, ["adaptive", "ranking"], 200, 0), []
    call, fetch = programs.Program.__call__, jax.device_get

    def calling(program, *arguments, **settings):
        events.append(program.function.__name__)
        return call(program, *arguments, **settings)

    def fetching(tree):
        events.extend({"fetch" for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)})
        return fetch(tree)

    with (
        backend.using(ACCELERATOR._replace(is_cpu=is_cpu)),
        mock.patch.object(programs.Program, "__call__", calling),
        mock.patch.object(jax, "device_get", fetching),
    ):
        size = 256 if is_cpu else 96
        for first in (0, size):
            experiment.tally(first, first + size, size=size)
    rows = ["solve" if is_cpu else "solve_with_ties", "play", "play"]
    end = ["fetch"] if is_cpu else ["byte_sums", "fetch"]
    assert events == ["sample", *rows, *end, "sample", *rows[::-1], *end]


@pytest.mark.parametrize("is_cpu", [True, False])
def test_an_illegal_pick_names_its_policy_and_its_sequence(is_cpu):
    instance = jm.Instance.from_matrix(np.eye(2), [0.998, 0.002], horizon=1)
    sequence = np.flatnonzero(decisions(instance, "greedy", 2048)[0] == 1)[0]
    assert sequence > 16
    wrong = jm.Policy("wrong", first_bin)
    with (
        backend.using(ACCELERATOR._replace(is_cpu=is_cpu)),
        pytest.raises(jm.InputError, match=f"'wrong' picked .* in sequence {sequence}\\."),
    ):
        jm.simulate(instance, ["greedy", wrong], 2048, batch_size=16)


def first_bin(tables, state, arrival):
    return state, jnp.int32(0)


def test_sequences_that_are_solved_one_by_one_are_shared_evenly(monkeypatch):
    def spans(group):
        footprint = batches.Footprint(1, 1, group)
        return list(batches.run_batches(lambda _, *span: span, 5, 105, 32, footprint))

    monkeypatch.setattr(batches, "workers", lambda: jax.local_devices()[:1] * 2)
    assert spans(1) == [(5, 30), (30, 55), (55, 80), (80, 105)]
    assert spans(64) == [(5, 37), (37, 69), (69, 101), (101, 105)]
