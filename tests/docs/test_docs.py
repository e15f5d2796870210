import re
import textwrap

import matplotlib
import pytest
from matplotlib import pyplot
from support import ROOT

from jaxmatch.studies.sweeps.grid import read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```python *\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def run_examples(page):
    """Run a page's blocks in order, in one scope. A traceback gives the page's own lines."""
    text, scope = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + textwrap.dedent(block[1]), str(page), "exec"), scope)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    assert len(BLOCK.findall(text := page.read_text("utf-8"))) == text.count("```python")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    try:
        run_examples(page)
    finally:
        pyplot.close("all")


def test_a_broken_example_fails_at_its_line(tmp_path):
    (tmp_path / "page.md").write_text("```python\nx = 0\n```\n\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_examples(tmp_path / "page.md")
    assert caught.traceback[-1].lineno + 1 == 6


def test_the_sweeps_in_the_docs_and_experiments_are_valid(tmp_path):
    (written,) = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs/sweeps.md").read_text("utf-8"), re.S
    )
    (tmp_path / "s.toml").write_text(written, "utf-8")
    for path in (tmp_path / "s.toml", *(ROOT / "experiments").glob("*.toml")):
        assert len(read_grid(path).points) > 1
