"""Matrix Market counts from 1. Index 0 must not wrap around to the last row or column."""

import pytest

import jaxmatch as jm

HEADS = {
    "general": "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n",
    "symmetric": "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n",
    "no size line": "%%MatrixMarket matrix coordinate pattern general\n% a comment\n",
}


def read(tmp_path, text):
    path = tmp_path / "graph.mtx"
    path.write_text(text)
    return jm.read_instance(path)


@pytest.mark.parametrize("head", HEADS)
@pytest.mark.parametrize("entry", ["0 1", "1 0", "0 0", "-1 1", "1.5 1"])
def test_an_index_that_does_not_count_from_one_is_refused_at_its_line(tmp_path, head, entry):
    with pytest.raises(jm.InputError, match=rf"Line 4, .{entry}.,.*count from 1"):
        read(tmp_path, f"{HEADS[head]}3 3\n{entry}\n")


@pytest.mark.parametrize("entry", ["4 1", "1 4"])
def test_an_index_past_the_declared_size_is_refused(tmp_path, entry):
    with pytest.raises(jm.InputError, match=r"Line 4, .*3 × 3"):
        read(tmp_path, f"{HEADS['general']}3 3\n{entry}\n")


def test_the_first_and_last_indices_are_the_first_and_last_nodes(tmp_path):
    instance = read(tmp_path, f"{HEADS['general']}1 3\n3 2\n")
    assert instance.matrix.toarray().tolist() == [[0, 0, 1], [0, 0, 0], [0, 1, 0]]
