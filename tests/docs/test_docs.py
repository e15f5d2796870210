"""The manual's examples, run as a reader would run them."""

import re
import shlex

import matplotlib
import pytest
from matplotlib import pyplot
from support import ROOT, run_cli

from jaxmatch.studies.sweeps.grid import read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, capsys):
    """Follow a page's blocks in order, in the present folder.

    Python runs in one scope, and a traceback gives the page's own lines. A file is saved under the
    last name before it. Text is what the command before it must have printed.
    """
    text, scope, printed = page.read_text("utf-8"), {"__name__": "__main__"}, None
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == text.count("```")
    for block in blocks:
        (kind, body), before = block.groups(), text[: block.start(2)]
        if kind == "python":
            exec(compile("\n" * before.count("\n") + body, str(page), "exec"), scope)
        elif kind in ("csv", "toml"):
            with open(re.findall(rf"`(\w+\.{kind})`", before)[-1], "w", encoding="utf-8") as file:
                file.write(body)
        elif kind == "sh":
            for line in re.findall(r"(?m)^jaxmatch (?!.*--scheduler)(.*)", body):
                capsys.readouterr()
                status, printed, errors = run_cli(capsys, *shlex.split(line, comments=True))
                assert status == 0, errors
        else:
            assert kind == "text"
            assert body == printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    try:
        run_examples(page, capsys)
    finally:
        pyplot.close("all")


def test_a_broken_example_fails_at_its_line(tmp_path, capsys):
    (tmp_path / "page.md").write_text("```python\nx = 0\n```\n\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_examples(tmp_path / "page.md", capsys)
    assert caught.traceback[-1].lineno + 1 == 6


@pytest.mark.parametrize(
    "text",
    [
        "```sh\njaxmatch info absent.csv\n```\n",
        "```sh\njaxmatch --version\n```\n```text\njaxmatch 0\n```\n",
        "```py\n1 / 0\n```\n",
    ],
)
def test_a_failing_command_a_stale_output_or_an_unknown_block_is_seen(text, tmp_path, capsys):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_examples(tmp_path / "page.md", capsys)


def test_the_sweeps_of_the_experiments_are_valid():
    for path in (ROOT / "experiments").glob("*.toml"):
        assert len(read_grid(path).points) > 1
