import jax
import numpy as np
import pytest

from jaxmatch.engine import columns
from jaxmatch.engine.offline.owners import handed_out
from jaxmatch.engine.offline.sliced import words


def numbers(top, *shape):
    return np.random.default_rng(0).integers(top, size=shape, dtype=np.int32)


@pytest.mark.parametrize("rows", [37, 80])
def test_running_sums_wrap_as_numpys_do(rows):
    values = numbers(2**30, rows, 3)
    assert (jax.jit(columns.running_sums)(values) == values.cumsum(0, dtype=np.int32)).all()


@pytest.mark.parametrize("items", [2**16 - 32, 2**16])
def test_counts_do_not_wrap(items):
    count = jax.jit(columns.count_ids, static_argnums=2)
    assert count(np.int32([1, 0]), np.zeros((items, 1), np.int32), 1).tolist() == [[items]]


def test_packed_digits_spell_the_counts():
    counts = numbers(400, 256, 40)
    digits = np.asarray(jax.jit(words.packed, static_argnums=1)(counts, 8))
    bits = np.unpackbits(digits.view(np.uint8), axis=2, bitorder="little")
    assert (np.tensordot(2 ** np.arange(8), bits, 1)[:, :40] == np.minimum(counts, 255)).all()
    assert (jax.jit(words.tally)(digits[0]) == bits[0].sum(axis=0)).all()


def test_a_types_earliest_arrivals_get_its_bins():
    owners, types = numbers(6, 32, 5), numbers(6, 96, 5)[::-2]
    expected = np.full_like(types, 32)
    for sequence, type_ in np.ndindex(5, 5):
        bins, steps = (np.flatnonzero(part[:, sequence] == type_) for part in (owners, types))
        expected[steps[: len(bins)], sequence] = bins[::-1][: len(steps)]
    assert (jax.jit(handed_out, static_argnums=2)(owners, types, 5) == expected).all()
