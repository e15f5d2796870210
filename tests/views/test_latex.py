import io
import math

import pandas as pd
import pytest

import jaxmatch as jm
from jaxmatch.studies.tally import Estimate, PolicyEstimate
from jaxmatch.views.latex import escaped, tabular
from jaxmatch.views.reports import Report


def cells_of(latex):
    rows = (line.removesuffix(r" \\") for line in latex.splitlines() if line.endswith(r" \\"))
    return [row.split(" & ") for row in rows]


def table_of(*rows, **columns):
    names = ["regime_load", "policy", "ratio", "ci_low", "ci_high"]
    return pd.DataFrame(rows, columns=names).assign(**{"instance": "g", "status": "ok"} | columns)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("50% a_b & #1 $x$", r"50\% a\_b \& \#1 \$x\$"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("^^M~", r"\textasciicircum{}\textasciicircum{}M\textasciitilde{}"),
        ("[1]*", "{[}1]{*}"),
        ("a<b", r"a\textless{}b"),
        ("a---b – c", "a-{}-{}-b -- c"),
        ("two\nlines", r"two\textbackslash{}nlines"),
    ],
)
def test_text_stays_text(text, latex):
    assert escaped(text) == latex


def test_a_title_or_a_note_cannot_leave_its_comment():
    lines = tabular(Report("a\n\\b", ["x"], [], ["c\r\\d"])).splitlines()
    assert lines[:3] == [r"% a\n\b", r"% c\r\d", r"\begin{tabular}{l}"]


def test_a_result_is_a_booktabs_table_with_intervals():
    policies = {"my_rule": PolicyEstimate(1.5, 0.25, 0.75, (0.7, 0.8))}
    result = jm.Result({"bins": 3}, Estimate(2, 0.5), policies, 9, 9, 0, "iid")
    assert result.to_latex().splitlines() == [
        "% 3 bins; 9 sequences, seed 0",
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        r"policy & ratio & 95\% interval & matched $\pm$ s.e. & per bin \\",
        r"\midrule",
        r"optimum &  &  & 2.00 $\pm$ 0.50 & 0.6667 \\",
        r"my\_rule & 0.7500 & 0.7000 -- 0.8000 & 1.50 $\pm$ 0.25 & 0.5000 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_a_sweep_has_a_row_for_each_point_whatever_the_order_of_its_rows():
    table = table_of(
        (2, "b_1", 0.9, 0.899, 0.901),
        (1, "a", 0.5, 0.4999, 0.5001),
        (2, "a", 0.8, 0.7979, 0.801),
        (2, "a", 0.7, math.nan, math.nan),
    )
    expected = [
        ["load", r"b\_1", "a"],
        ["2", r"0.900 $\pm$ 0.001", r"0.800 $\pm$ 0.003"],
        ["1", "", r"0.500 $\pm$ 0.001"],
        ["2", "", "0.700"],
    ]
    assert cells_of(jm.sweep_to_latex(table)) == expected
    assert cells_of(jm.sweep_to_latex(pd.read_csv(io.StringIO(table.to_csv())))) == expected
    assert cells_of(jm.sweep_to_latex(table, 4))[1][2] == r"0.8000 $\pm$ 0.0021"


def test_a_sweep_says_what_has_no_ratio_and_what_each_ratio_is_to():
    nothing = [math.nan] * 3
    table = table_of(
        (1, "a", 1, 1, 1),
        (2, "a", 1, 1, 1),
        (3, "a", *nothing),
        (4, "a", *nothing),
        status=["ok", "ok", "failed", "ok"],
        yardstick=[None, "bound", None, None],
    )
    assert [cells[1:] for cells in cells_of(jm.sweep_to_latex(table, 1))] == [
        ["ratio to", "a"],
        ["offline optimum", r"1.0 $\pm$ 0.0"],
        ["LP bound", r"1.0 $\pm$ 0.0"],
        ["", "failed"],
        ["", "undefined"],
    ]
    assert jm.sweep_to_latex(table[1:]).startswith("% Ratios to the LP bound, with")


def test_bad_arguments_are_refused():
    table = table_of((1, "a", 1, 1, 1))
    for wrong in ("table.csv", table[:0], table.drop(columns="ci_low")):
        with pytest.raises(jm.InputError, match="give what sweep returned"):
            jm.sweep_to_latex(wrong)
    with pytest.raises(jm.InputError, match="digits"):
        jm.sweep_to_latex(table, digits=-1)
