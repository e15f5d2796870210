"""The statistics f from the serial solvers, and what happens without them."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jaxlib
import numpy as np
import pytest
from engine.test_serial_optimum import BINS, uneven
from support import needs_single_loops, scipy_size

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.cpu import kernel
from jaxmatch.guides.source import Source
from jaxmatch.runtime import backend

pytestmark = needs_single_loops
SAMPLES = 4096


def assert_equal_shares(values):
    """Each is the mean of a count of 0 or 1, and the difference of two has variance below 1."""
    assert np.ptp(values) < 5 * np.sqrt(1 / SAMPLES)
    assert values.min() > 0.05


@pytest.mark.parametrize("top", [1, 3])
def test_the_uses_are_those_of_a_maximum_matching(top, optimised):
    device = jax.devices()[0]
    for seed in range(6):
        capacities = np.random.default_rng(seed).integers(1, top + 1, size=BINS)
        instance = uneven(seed, capacities=capacities * (np.arange(BINS) > 4), horizon=300)
        source = Source(instance, "iid", seed)
        arrivals = source.sample(device, Purpose.STATISTICS, 7, 8, 4)
        types = np.asarray(arrivals.types)[:300, 0]
        uses = np.asarray(source.uses(device, arrivals, 7))[: instance.edges]
        assert source._serial_ties(4).host is not None
        assert uses.min() >= 0
        assert uses.sum() == scipy_size(instance, types)
        assert (np.bincount(instance.edge_types, uses, 300) <= np.bincount(types, None, 300)).all()
        assert (np.bincount(instance.edge_bins, uses, BINS) <= instance.capacities).all()


@pytest.mark.parametrize("capacity", [1, 2])
def test_twin_bins_get_equal_shares_behind_a_full_one(capacity):
    # Type 0 fills bin 0. Read in a fixed circle, bin 1 would then get twice the share of bin 2.
    instance = jm.Instance.from_matrix([[1, 0, 0], [1, 1, 1]], [9, 1], capacities=capacity)
    assert_equal_shares(jm.statistics(instance, SAMPLES, arrivals="shuffled").bin_totals[1:])


@pytest.mark.parametrize("capacities", [[1, 0], [1, 2]])
def test_a_schedule_does_not_favour_the_type_that_comes_first(capacities):
    instance = jm.Instance.from_matrix([[1, 0], [1, 0]], capacities=capacities)
    assert_equal_shares(jm.statistics(instance.with_schedule(np.eye(2)), SAMPLES).values)


@pytest.mark.parametrize("capacity", [1, 2])
def test_neither_the_batch_size_nor_the_device_changes_f(capacity):
    instance = uneven(0, capacities=capacity, horizon=100)
    f = jm.statistics(instance, 100, arrivals="poisson").values
    assert (jm.statistics(instance, 100, arrivals="poisson", batch_size=13).values == f).all()
    with backend.using(backend.Backend(is_cpu=False, memory=2**32)):
        assert (jm.statistics(instance, 100, arrivals="poisson").values == f).all()


def test_long_searches_leave_f_to_a_batch():
    instance = jm.family("left-regular:n=4000,degree=5")
    assert Source(instance, "iid", 0)._serial_ties(1).host is None
    assert Source(instance.with_horizon(2100), "iid", 0)._serial_ties(1).host is not None


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(jaxlib, "__version__", "0.99.0")
    kernel._check.cache_clear()
    yield
    kernel._check.cache_clear()


def test_an_unchecked_jax_falls_back_and_says_so_once(unchecked, caplog):
    with caplog.at_level(logging.WARNING, "jaxmatch"):
        result = jm.simulate(jm.Instance.from_matrix(np.eye(2)), [], 2000)
    assert result.solver == "auction"
    assert abs(result.opt.mean - 1.5) < 4 * result.opt.stderr
    (record,) = caplog.records
    assert "not been checked on jaxlib 0.99.0" in record.getMessage()


def test_threads_that_ask_together_are_told_once(unchecked, monkeypatch, caplog):
    device = backend.host_device()
    monkeypatch.setattr(backend, "host_device", lambda: time.sleep(0.05) or device)
    with ThreadPoolExecutor(4) as pool:
        answers = [pool.submit(kernel.has_single_kernels) for _ in range(4)]
    assert not any(answer.result() for answer in answers)
    assert len(caplog.records) == 1


def test_a_switch_overrides_the_check(unchecked, monkeypatch, caplog):
    for value in "01":
        monkeypatch.setenv(kernel.SWITCH, value)
        kernel._check.cache_clear()
        assert kernel.has_single_kernels() == (value == "1")
    assert not caplog.records
    monkeypatch.setenv(kernel.SWITCH, "on")
    kernel._check.cache_clear()
    with pytest.raises(jm.InputError, match="set it to 0 or 1"):
        kernel.has_single_kernels()
