"""The manual's examples, run as a reader would run them."""

import re
import shlex

import matplotlib
import pytest
from matplotlib import pyplot
from support import ROOT, run_cli

from jaxmatch.studies.sweeps.grid import read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASKS = ROOT / "docs/tasks.md"
SECTION = re.compile(r"^## (.*)", re.MULTILINE)
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, capsys, heading=None):
    """Follow in order, in the present folder, the blocks of a page or of one section of it.

    Python runs in one scope, and a traceback gives the page's own lines. A file is saved under the
    last name before it. Text is what the code or the command before it must have printed.
    """
    text, scope, printed = page.read_text("utf-8"), {"__name__": "__main__"}, None
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == text.count("```")
    if heading is not None:
        blocks = [b for b in blocks if SECTION.findall(text, 0, b.start())[-1:] == [heading]]
    assert blocks
    for block in blocks:
        (kind, body), before = block.groups(), text[: block.start(2)]
        if kind == "python":
            capsys.readouterr()
            exec(compile("\n" * before.count("\n") + body, str(page), "exec"), scope)
            printed = capsys.readouterr().out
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


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TASKS and "```" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, empty_folder, capsys):
    run_examples(page, capsys)


@pytest.mark.parametrize("task", SECTION.findall(TASKS.read_text("utf-8")))
def test_a_task_can_be_done_from_its_own_text(task, empty_folder, capsys, request):
    if task == "Size a fleet":  # It runs for longer than it compiles.
        request.getfixturevalue("optimised")
    run_examples(TASKS, capsys, task)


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
        "```python\nprint(1)\n```\n```text\n2\n```\n",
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
