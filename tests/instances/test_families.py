import inspect
import math
import re

import numpy as np
import pytest
from support import ROOT

import jaxmatch as jm
from jaxmatch.instances.families import FAMILIES


def test_the_page_lists_every_family_with_its_defaults():
    page = (ROOT / "docs" / "families.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"(?m)^\| `([a-z-]+)` \| (.*?) \|", page))
    assert listed.keys() == FAMILIES.keys()
    for name, generate in FAMILIES.items():
        settings = inspect.signature(generate).parameters.values()
        shown = [
            f"`{s.name}`" if s.default is None else f"`{s.name}={s.default}`" for s in settings
        ]
        assert listed[name] == ", ".join(shown)


def test_zipf_edges_have_their_probabilities():
    draws, logs = 300, math.log(9) * math.log(14)
    counts = sum(
        jm.family("zipf:n=9,bins=14,degree=2", seed=seed).matrix.toarray().astype(int)
        for seed in range(draws)
    )
    chances = np.minimum(1, 2 * 9 / logs / np.outer(np.arange(1, 10), np.arange(1, 15)))
    assert (abs(counts - draws * chances) <= 5 * np.sqrt(draws * chances * (1 - chances))).all()


def test_a_rope_links_each_block_to_the_one_before():
    matrix = jm.family("rope:n=604").matrix.toarray()
    assert matrix.diagonal().all()
    rows, columns = np.nonzero(matrix ^ np.eye(604, dtype=bool))
    assert (rows // 6 == columns // 6 + 1).all()
    assert abs(len(rows) - 598 * 5) <= 5 * math.sqrt(598 * 5 / 6)


def test_hexa_has_one_six_cycle_between_any_two_blocks():
    blocks = jm.family("hexa:n=100").matrix.toarray().reshape(10, 10, 10, 10)
    for axis in (1, 3):
        assert set(np.unique(blocks.sum(axis))) == {0, 2}
    assert (blocks.sum(axis=(1, 3)) == 6).all()


def test_hard_feldman_joins_opposite_nodes_of_its_cycles_to_the_blocks():
    matrix = jm.family("hard-feldman:n=8").matrix.toarray()
    cycle = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    assert (matrix[:6, :6] == np.kron(np.eye(2), cycle)).all()
    assert (matrix[:, 6:].T == [1, 0, 0, 1, 0, 0, 0, 0]).all()
    assert (matrix[6:] == [0, 0, 1, 0, 0, 1, 0, 0]).all()


@pytest.mark.parametrize("name", ["zipf", "rope", "hexa"])
def test_the_seed_fixes_the_graph(name):
    one, again, other = (jm.family(name, n=64, seed=seed).matrix for seed in (1, 1, 2))
    assert (one != again).nnz == 0
    assert (one != other).nnz > 0


@pytest.mark.parametrize(
    "spec",
    [
        "zipf:degree=-1",
        "zipf:n=1e7,degree=100",
        "rope:degree=0",
        "rope:n=1e7,degree=100",
        "hexa:n=8",
        "hard-feldman:n=10",
        "hard-feldman:n=1e6",
    ],
)
def test_bad_settings_are_refused(spec):
    with pytest.raises(jm.InputError, match="In family"):
        jm.family(spec)
