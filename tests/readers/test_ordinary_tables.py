"""Tables as people keep them: what their columns mean, and where each message leads."""

import io
import itertools
import json
import re
import shlex
import zipfile

import pandas as pd
import pytest
from reading_support import edges_of, offers, pairs, read, refusal, workbook, written
from support import ROOT, run_cli

import jaxmatch as jm

ORDINARY = ROOT / "tests/samples/ordinary"
SHIFTS = "red-Mon red-Tue blue-Mon blue-Tue blue-Wed green-Wed"


def info(capsys, path, *flags):
    status, out, error = run_cli(capsys, "info", path, "--json", *flags)
    assert status == 0, error
    return json.loads(out)


def sizes(summary):
    return summary["types"], summary["bins"], summary["edges"]


@pytest.mark.parametrize(
    ("name", "shape", "edges"),
    [
        ("flags.csv", (2, 2), "red-Mon blue-Tue"),
        ("available.csv", (2, 2), "red-Mon blue-Tue"),
        ("double-colon.dat", (2, 2), "1-70 1-66 2-70"),
        ("markdown.txt", (2, 2), "red-Mon blue-Tue"),
        ("dimacs.asn", (2, 2), "1-3 1-4 2-3"),
        ("pajek.net", (2, 3), "red-Mon red-Tue blue-Wed"),
        ("ticks.csv", (3, 3), SHIFTS),
        ("choices.csv", (3, 3), "red-Maps red-Tides red-Bees blue-Maps blue-Bees green-Bees"),
        ("adjacency.txt", (3, 3), SHIFTS),
        ("mapping.json", (2, 2), "red-Mon red-Tue blue-Tue"),
        ("money.csv", (2, 2), "shoes-A hats-B"),
        ("twins.csv", (3, 2), "Shoes-A shoes-B hats-A"),
    ],
)
def test_ordinary_files_need_no_option(name, shape, edges):
    instance = jm.read_instance(ORDINARY / name)
    assert (instance.matrix.shape, edges_of(instance)) == (shape, pairs(edges))


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ((ORDINARY / "two-separators.txt").read_text(), [(2, 2, 3), (2, 3, 3)]),
        ((ORDINARY / "scores.csv").read_text(), [(3, 3, 9), (3, 3, 3), (3, 3, 3), (3, 3, 3)]),
        ("worker;task,weight\n1.0;8.0,0.5\n2.0;8.0,0.7\n", [(2, 1, 2), (2, 2, 2)]),
        ("1 4 5\n2 4\n3 5 6 7\n", [(3, 4, 6)]),
        ("red,Mon,Tue\nblue,Tue\n", [(1, 1, 1), (2, 2, 2), (2, 2, 3)]),
        ("Name,Skill\nann,maps\nbob,\n", [(1, 1, 1), (2, 2, 2), (3, 2, 2)]),
        ("ann,cook\nbob,clerk\n", [(1, 1, 1), (2, 2, 2)]),
        ("red Mon\nblue Tue Wed Mon\ngreen\n", [(3, 3, 4)]),
        ("keyword,type,advertiser\na,exact,x\nb,exact,x\n", [(1, 1, 1), (2, 1, 2)]),
        ("type,bin,allowed,available\na,x,1,0\nb,x,1,1\n", [(2, 1, 2), (2, 1, 1)]),
        ("When,Name,Choice 1,Choice 2\nnow,a,p,q\nnow,b,q,\n", [(1, 2, 2), (2, 2, 3)]),
    ],
    ids=itertools.count(),
)
def test_every_reading_on_offer_works_as_typed(capsys, tmp_path, content, readings):
    (tmp_path / "file").write_text(content)
    offered = offers(refusal(content))
    assert [sizes(info(capsys, tmp_path / "file", *flags)) for flags in offered] == readings


def test_two_separators_are_asked_about_even_if_the_columns_are_named():
    text = (ORDINARY / "two-separators.txt").read_text()
    assert "Both ';' and ','" in refusal(text, type_column=1, bin_column=2)


def test_lists_in_cells_are_split_by_the_option_in_the_note(capsys):
    (note,) = info(capsys, ORDINARY / "lists-in-cells.csv")["notes"]
    flags = shlex.split(re.search(r"(--.*)\.$", note)[1])
    assert sizes(info(capsys, ORDINARY / "lists-in-cells.csv", *flags)) == (3, 3, 6)
    cities = 'type,bin\na,"Portland, OR"\na,"Salem, OR"\n'
    assert (read(cities).bin_labels, read(cities).notes) == (("Portland, OR", "Salem, OR"), ())
    mixed = read('type,bin,rate\n"Portland, OR","p, q",3\n', split_bins=",")
    assert edges_of(mixed) == {("Portland, OR", "p"), ("Portland, OR", "q")}
    assert mixed.rates.tolist() == [3]
    assert edges_of(read("type,bin\na;b,x\nb,y\n", split_types=";")) == pairs("a-x b-x b-y")


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("Crew,Mon,Tue\nred,Yes,No\nblue,no,YES\n", {}, "red-Mon blue-Tue"),
        ("Crew;Mon;Tue\nred;✔️;\nblue;❌;✅\n", {}, "red-Mon blue-Tue"),
        ("Crew,Choice 1,Choice 2,Choice 3\nred,7,,\nblue,8,7,\n", {}, "red-7 blue-8 blue-7"),
        ("Crew,Pick1,Pick2\nred,1,0\nblue,0,0\n", {}, "red-Pick1"),
        ("Crew,Skill A,Skill B\nred,p,q\n", {"layout": "lists", "header": True}, "red-p red-q"),
        ("type,bin,Is eligible?\na,p,x\na,q,\n", {}, "a-p"),
        ("type,bin,eligible\na,p,TRUE\na,q,FALSE\n", {"eligible_column": "none"}, "a-p a-q"),
        ("type,bin,available\na,p,5\na,q,1\n", {}, "a-p a-q"),
        ("type::bin\na,b::p\n", {}, "a,b-p"),
        ("std::map c::p\nstd::set c::q\n", {}, "std::map-c::p std::set-c::q"),
        ("a::b p 1\nc::d q 2\n", {}, "a::b-p c::d-q"),
        ("a: p,q\nb: q,r\n", {}, "a-p a-q b-q b-r"),
        ("a: p,q\nb: r,s\n", {"layout": "lists"}, "a-p a-q b-r b-s"),
        ("a:p,q\nb:q\n", {"layout": "lists"}, "a-p a-q b-q"),
        ("who  what\n---  ----\nann  maps\n", {}, "ann-maps"),
        ("Crew,Mon,Tue\nred,x\nblue,,x\n", {}, "red-Mon blue-Tue"),
        ("type,bin\na,p q\nb,\n", {"split_bins": "space"}, "a-p a-q"),
        ("a=>p\nb=>q\n", {"separator": "=>", "header": False}, "a-p b-q"),
        ("Notes\n\nwho | what\n:-- | --:\nann | `a\\|b`\n\nThe end.\n", {}, "ann-a|b"),
        ("+---+---+\n| u | v |\n+===+===+\n| a | p |\n+---+---+\n", {}, "a-p"),
        ("a: [p, q]\n# why\nb:\nc -> q\n", {}, "a-p a-q c-q"),
    ],
    ids=itertools.count(),
)
def test_other_forms_of_tables(text, options, edges):
    assert edges_of(read(text, **options)) == pairs(edges)


def test_a_colon_in_a_label_does_not_make_an_adjacency_list():
    instance = read("Re: hi,1\nFw: yo,1\n")
    assert instance.type_labels == ("Re: hi", "Fw: yo")
    assert "--layout lists" in instance.notes[0]


def test_a_type_with_no_eligible_row_still_arrives():
    instance = read("type,bin,rate,eligible\na,x,2,1\nb,y,3,0\n")
    assert (instance.rates.tolist(), instance.bins, instance.edges) == ([2, 3], 2, 1)
    assert read("type,rate,Choice 1,Choice 2\na,2,p,q\nb,3,,\n").rates.tolist() == [2, 3]
    for cell in ("maybe", ""):
        assert "on line 3" in refusal(f"type,bin,eligible\na,x,no\nb,y,{cell}\n")


@pytest.mark.parametrize(
    ("heading", "cells", "note", "key", "value"),
    [
        ("daily_cap", "554", "total capacity 9,", "total_capacity", 9),
        ("Weekly demand", "233", "total rate 5,", "total_rate", 5),
        ("available", "307", "leave out 1 of 3 rows", "edges", 2),
        ("ok", "101", "leave out 1 of 3 rows", "edges", 2),
    ],
)
def test_a_note_says_what_an_ignored_column_would_change(
    capsys, tmp_path, heading, cells, note, key, value
):
    (tmp_path / "file").write_text("type,bin,{}\na,x,{}\nb,x,{}\nb,y,{}\n".format(heading, *cells))
    said = info(capsys, tmp_path / "file")["notes"][-1]
    assert note in said
    assert (
        info(capsys, tmp_path / "file", *shlex.split(re.search("--.* would", said)[0])[:2])[key]
        == value
    )


def test_blank_labels_are_left_out_on_request(capsys, tmp_path):
    (tmp_path / "file").write_text(text := "type,bin\na,x\nb,\n,y\nc,#N/A\n")
    summary = info(capsys, tmp_path / "file", re.search(r"--[\w-]+", refusal(text))[0])
    assert sizes(summary) == (1, 1, 1)
    assert "Left out 3 rows" in summary["notes"][0]
    assert "'#N/A' on line 2" in read("type,bin\nc,#N/A\n").notes[0]


def test_amounts_may_have_one_currency():
    assert jm.read_instance(ORDINARY / "money.csv").capacities.tolist() == [1200, 50]
    assert read("type;bin;rate\na;x;1.200,50 €\nb;x;0,5 €\n").rates.tolist() == [1200.5, 0.5]
    assert "currencies '$', '€'" in refusal("type,bin,rate\na,x,$1\nb,x,€2\n")


def test_near_twins_get_a_note_within_a_file_and_against_its_rates():
    assert "'Shoes' and 'shoes'" in jm.read_instance(ORDINARY / "twins.csv").notes[0]
    assert "'7' and '7.0'" in read("type,bin\na,7\na,7.0\n").notes[0]
    assert "only in case" in refusal("type,bin\na,x\n", rates=io.StringIO("type,rate\nA,2\n"))
    assert "only in case" in read("type,bin\na,x\n", capacities={"x": 2, "X": 3}).notes[-1]


def with_saved_values(book, saved):
    """`book` as a spreadsheet saves it. `saved` has each formula's type and value, by cell."""

    def write(file):
        with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                text = old.read(name).decode()
                for cell, (kind, value) in saved.items():
                    text = re.sub(
                        rf'<c r="{cell}">(<f>.*?</f>).*?</c>',
                        rf'<c r="{cell}" t="{kind}">\1<v>{value}</v></c>',
                        text,
                    )
                new.writestr(name, text)

    return written(write)


def test_errors_and_empty_formulas_in_a_workbook_are_no_labels():
    rows = [["type", "bin"], ["a", "=D2"], ["b", "#N/A"], ["c", "=D4"], ["=C5", "=D5"]]
    saved = {"B2": ("str", "x"), "B4": ("e", "#N/A"), "A5": ("str", ""), "B5": ("str", "")}
    book = with_saved_values(workbook(A=rows), saved)
    assert "no bin on row 3" in refusal(book)
    instance = read(book, skip_blanks=True)
    assert edges_of(instance) == pairs("a-x")
    assert "2 cells with an error as blank, such as '#N/A' in B3" in instance.notes[0]
    never_run = read(workbook(A=[["type", "bin"], ["=1+1", "x"], ["=C3", "=D3"], ["=C4", "=D4"]]))
    assert edges_of(never_run) == {("=1+1", "x")}
    assert "4 cells with a formula" in never_run.notes[0]
    assert "'=1+1'" in never_run.notes[1]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_true_numbers_have_no_decimal_mark_to_guess(options):
    rows = [["type", "bin", "rate"], ["a", "x", 1.234], ["b", "x", "0,766"]]
    for instance in (
        read(workbook(A=rows), **options),
        jm.read_instance(pd.DataFrame(rows[1:], columns=rows[0]), **options),
    ):
        assert instance.rates.tolist() == pytest.approx([1.234, 0.766])
