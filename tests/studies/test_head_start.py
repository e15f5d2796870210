"""Programs compile on a spare core while the policies are being prepared."""

import threading

import jax.numpy as jnp
import pytest
from support import random_instance

import jaxmatch as jm
from jaxmatch.runtime import batches

INSTANCE = random_instance(0, 30, 20, 0.2)


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(batches, "cores", lambda: 2)


def slow(event):
    """A policy with a guide, whose preparation lasts until `event`."""

    def prepare(briefing, guide):
        assert event.wait(120)

    step = jm.get_policy("greedy").step
    return jm.Policy("slow", step, prepare=prepare, options={"guide": "statistics"})


def test_a_step_is_traced_once_and_before_a_guide_is_ready():
    traced, threads = threading.Event(), []

    def nobody(tables, state, arrival):
        threads.append(threading.current_thread())
        traced.set()
        return state, jnp.int32(-1)

    result = jm.simulate(INSTANCE, [slow(traced), jm.Policy("nobody", nobody)], 100)
    assert len(threads) == 1
    assert not threads[0].is_alive()
    assert [(name, row.mean > 0) for name, row in result.policies.items()] == [
        ("slow", True),
        ("nobody", False),
    ]


def test_a_mistake_met_early_is_still_reported():
    traced = threading.Event()

    def no_pair(tables, state, arrival):
        traced.set()

    with pytest.raises(jm.InputError, match=r"'broken'.*did not return a pair"):
        jm.simulate(INSTANCE, [slow(traced), jm.Policy("broken", no_pair)], 100)
