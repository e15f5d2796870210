import pytest

from jaxmatch.common.wording import counted
from jaxmatch.instances.twins import twin_notes, twins_between


@pytest.mark.parametrize(
    ("one", "other", "way"),
    [
        ("Shoes", "shoes", "case"),
        ("STRASSE", "straße", "case"),
        ("Ａ１", "A1", "width"),
        ("ｶﾞｽ", "ガス", "width"),
        ("7", "7.0", "a trailing .0"),
        ("7.00", "7.0", "a trailing .0"),
        ("Ａ7", "a7.0", "case and width and a trailing .0"),
        ("a\0b", "A\0b", "case"),
    ],
)
def test_near_twins_are_named_with_their_difference(one, other, way):
    (within,) = twin_notes([one, "hats", other], "type")
    assert f"types {one!r} and {other!r} differ only in {way}. " in within
    (between,) = twins_between(["hats", one, one], ["hats", other], "bin")
    assert f"{one!r} and the graph's bin {other!r} differ only in {way}. " in between


def test_other_labels_are_no_twins():
    labels = ["7", "70", "7.05", "75", "7.0a", "7a", "x²", "x2", "é", "e", "", "a\0", "a", "a"]
    assert twin_notes(labels, "type") == twin_notes([], "type") == []
    assert twins_between(["a", "A", "c"], ["a", "A", "b"], "type") == []


def test_one_note_counts_the_other_pairs():
    (note,) = twin_notes(["a", "b", "A", "B", "1", "1.0"], "bin")
    assert "'a' and 'A' differ only in case (2 more pairs" in note


def test_nouns_agree_with_their_counts():
    cases = [(1, "type"), (0, "type"), (1200, "bin"), (2, "capacity"), (2, "day")]
    expected = ["1 type", "0 types", "1,200 bins", "2 capacities", "2 days"]
    assert [counted(*case) for case in cases] == expected
