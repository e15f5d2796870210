import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.engine import ordered
from jaxmatch.engine.ordered import ordered_add, ordered_multiply
from jaxmatch.studies.simulate import prepare_experiment


def fold_as_an_accelerator_does(monkeypatch):
    monkeypatch.setenv("JAXMATCH_SETTINGS", "gpu")
    monkeypatch.setattr(ordered, "_in_order", lambda scatter, fold: fold())


@pytest.mark.parametrize("folds", [False, True])
@pytest.mark.parametrize(
    ("ours", "numpys"), [(ordered_add, np.add), (ordered_multiply, np.multiply)]
)
def test_every_bit_is_that_of_a_loop_over_the_updates(ours, numpys, folds, monkeypatch):
    if folds:
        fold_as_an_accelerator_does(monkeypatch)
    rng = np.random.default_rng(0)
    totals = rng.lognormal(size=(3, 40, 5)).astype(np.float32)
    values = rng.lognormal(size=(3, 30, 2, 5)).astype(np.float32)
    # The three cases repeat an index a few times, some twenty times, and every time.
    indices = rng.integers([[[40]], [[3]], [[1]]], size=(3, 30, 2), dtype=np.int32)
    found = jax.jit(jax.vmap(lambda *arguments: ours(*arguments)))(totals, indices, values)
    expected = totals.copy()
    for case in zip(expected, indices, values, strict=True):
        numpys.at(*case)
    np.testing.assert_array_equal(found, expected)


def test_sorted_indices_and_none_at_all(monkeypatch):
    fold_as_an_accelerator_does(monkeypatch)
    indices, values = np.int32([0, 2, 2, 2]), jnp.float32([5, 1, 2**24, -(2**24)])
    assert ordered_add(jnp.zeros(3), indices, values, True).tolist() == [5, 0, 0]
    assert ordered_add(jnp.ones(2), indices[:0], values[:0]).tolist() == [1, 1]


def test_padding_is_skipped(monkeypatch):
    fold_as_an_accelerator_does(monkeypatch)
    indices, real = np.int32([[2, 0], [2, 2], [0, 1]]), jnp.array([True, False, True])
    assert ordered_add(jnp.ones(3), indices, jnp.float32(2), real=real).tolist() == [5, 3, 3]


@pytest.mark.parametrize(("policy", "table"), [("contention", "loads"), ("mean-field", "values")])
def test_policies_mark_only_padding_as_padding(policy, table, monkeypatch):
    graph = jm.family("left-regular:n=11,degree=3")
    instance = graph.with_weights(1.0 + np.arange(graph.edges) % 7).with_capacities(2)

    def prepared():
        return getattr(prepare_experiment(instance, policy, 1, 0).players[0].tables, table)

    expected = prepared()
    fold_as_an_accelerator_does(monkeypatch)
    jax.clear_caches()  # Other tests trace the same functions with their scatters.
    found = prepared()
    jax.clear_caches()
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
