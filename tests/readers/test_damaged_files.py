import contextlib
import gzip
import io
import os
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import jaxmatch as jm
from jaxmatch.readers import contents

SAMPLES = [
    b"%%MatrixMarket matrix coordinate real symmetric\n% 3 3\n3 3 3\n1 1 2\n2 1 -1\n3 2 1e3\n",
    b"%MatrixMarket matrix coordinate pattern general\n% 2 3\n1 1\n2 3\n",
    b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n0\n2\n",
    b"% bip unweighted\n% 2 2 2\n1 1\n2 2\n",
    b"# Undirected graph\n# Nodes: 3 Edges: 2\n1\t2\n2\t3\n",
    b"1 2\n2 3\n3 3\n",
    b'Export\ntype,bin,rate,capacity\na,x,1.5,2\n"b,c",x,"1,200",\nTotal,,1201.5,2\n',
    b'"";"x";"y"\r\n"a";0;1\r\n"b";1,5;0\r\n',
    b"time\ttype\trate\n2024-01-02\ta\t1\n2024-01-01\tb\t2\n",
    b"a\nb\na\n",
    b'{"a": ["x", 1], "b": {"x": 2.5, "y": {"weight": 1}}}',
    b'[{"type": "a", "bin": 1, "rate": 2}, {"type": "b", "bin": 1, "rate": 1}]',
    b"% bip dynamic\n1 1 +1 5\n1 1 -1 6\n2 1 1 7\n",
    b"graph [ node [ id 0 bipartite 0 ] node [ id 1 bipartite 1 ] edge [ source 0 target 1 ] ]",
    *(path.read_bytes() for path in sorted((ROOT / "tests/samples/ordinary").iterdir())),
    (ROOT / "tests/samples/instance-1.json").read_bytes(),
]
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%',-.0129;=[]ex{|}\xa0\xe9\xff"),
    *(text.encode() for text in ("nan", "1e999", "9" * 40, "²", "٣", "\x85", "type", "null")),
]
EDITS = st.tuples(
    st.integers(0, 300), st.sampled_from([0, 0, 1, 2, 7, 300]), st.sampled_from([b"", *PIECES])
)
GRAPH = jm.Instance.from_matrix([[1], [1]], type_labels="ab")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file"


@pytest.mark.filterwarnings("error")
@settings(max_examples=int(os.environ.get("JAXMATCH_EXAMPLES", 800)))
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_text_raises_no_error_but_ours(path, data, edits):
    for place, length, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + length :]
    path.write_bytes(data)
    with contextlib.suppress(jm.InputError):
        instance = jm.read_instance(path)
        instance.matrix.check_format()
        assert instance.rates.sum() == pytest.approx(instance.horizon)
    with contextlib.suppress(jm.InputError):
        assert all(jm.read_log(path))
    with contextlib.suppress(jm.InputError):
        assert jm.estimate_rates(GRAPH, path).horizon <= data.count(b"\n") + data.count(b"\r") + 1
    path.with_name("edges").write_text("type,bin\na,x\nb,x\n")
    with contextlib.suppress(jm.InputError):
        assert jm.read_instance(path.with_name("edges"), rates=path).rates.min() >= 0


def peak_bytes(read):
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_endless_expansion_is_refused_in_little_memory(path):
    def refused():
        with pytest.raises(jm.InputError, match="expands past the limit"):
            jm.read_instance(path)

    path.write_bytes(gzip.compress(b"1 1\n" * 2**20) * 2000)  # 8 GB.
    assert peak_bytes(refused) < 2**26
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("xl/workbook.xml", bytes(2 * contents.FREE_EXPANSION))
    path.write_bytes(archive.getvalue())
    assert peak_bytes(refused) < 2**26


def test_a_file_past_the_limit_is_not_read(path, monkeypatch):
    monkeypatch.setattr(contents, "MAX_BYTES", 10)
    path.write_text("1 1\n" * 3)
    with pytest.raises(jm.InputError, match="limit of 10 bytes"):
        jm.read_instance(path)


@pytest.mark.parametrize(("top", "row"), [("% bip unweighted", "{} {}"), ("type,bin", "t{},b{}")])
def test_memory_grows_with_the_edges_and_not_with_the_cells(path, monkeypatch, top, row):
    monkeypatch.setattr(contents, "_CHUNK", 4096)
    peaks = []
    for edges in (2_000, 20_000):
        path.write_text("\n".join([top, *(row.format(n + 1, n + 1) for n in range(edges))]))
        peaks.append(peak_bytes(lambda: jm.read_instance(path)))
    assert peaks[1] < 13 * peaks[0]  # Hash tables grow in steps.
