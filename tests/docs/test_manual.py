"""The manual's links, paths, commands and figures."""

import collections
import re
import shlex

import pytest
import typer
from support import ROOT

import jaxmatch as jm
from jaxmatch.cli.app import make_app

README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FOLDERS = ("jaxmatch", "experiments", "notebooks", "tests")
COMMAND = re.compile(r"(?m)(?:^    |`|^(?=.*--scheduler))jaxmatch ([a-z]+ [^`#\n]*)")
MEASURED = re.compile(r"\b(?:0\.\d{4,}|\d+,\d{3}\.\d+)\b")
PROVEN = {"0.8206"}  # A theorem's constant, which names a bound wherever it applies.
every_page = pytest.mark.parametrize("page", [README, *DOCS], ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them. A repeated heading's would be numbered, and none is linked so."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(target, source):
    path, _, anchor = target.partition("#")
    found = source.parent / path if path else source
    return found.exists() and (not anchor or anchor in anchors(found))


def test_the_readme_lists_every_page():
    assert [page.name for page in DOCS if f"](docs/{page.name}) |" not in prose(README)] == []


def test_the_readme_counts_the_policies():
    assert f"There are {len(jm.policy_names())} policies" in prose(README)


@pytest.mark.parametrize("page", [README, *DOCS, *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([\w./#-]+)\)", prose(page))
    assert [target for target in targets if not leads_somewhere(target, page)] == []


def test_a_dead_anchor_is_seen():
    assert leads_somewhere("docs/model.md#terms", README)
    assert not leads_somewhere("docs/model.md#absent", README)


def test_pages_that_code_and_notebooks_name_exist():
    sources = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    named = {
        (path.name, target)
        for path in (*sources, *NOTEBOOKS, *ROOT.glob("experiments/*.toml"), ROOT / "Makefile")
        if not path.samefile(__file__)
        for target in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    }
    assert named
    assert [pair for pair in sorted(named) if not leads_somewhere(pair[1], README)] == []


@every_page
def test_files_that_a_page_names_exist(page):
    paths = re.findall(rf"(?<=[ `])(?:{'|'.join(FOLDERS)})/[\w./-]*\w", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


@every_page
def test_commands_too_long_to_run_have_flags_that_exist(page):
    commands = typer.main.get_command(make_app()).commands
    for line in COMMAND.findall(page.read_text("utf-8")):
        name, *words = shlex.split(line)
        known = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= known, line


def test_a_measured_figure_stands_on_one_page():
    pages = collections.defaultdict(list)
    for page in DOCS:
        for figure in set(MEASURED.findall(prose(page))) - PROVEN:
            pages[figure].append(page.name)
    assert pages
    assert {figure: names for figure, names in pages.items() if len(names) > 1} == {}


def test_no_row_of_figures_stands_twice():
    rows = [line for page in DOCS for line in prose(page).splitlines() if line.startswith("|")]
    figures = collections.Counter(tuple(re.findall(r"\d+\.\d{3,}", row)) for row in rows)
    assert [row for row, count in figures.items() if count > 1 and len(set(row)) > 2] == []
