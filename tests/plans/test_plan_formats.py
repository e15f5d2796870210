"""A plan is stamped with the oldest format that can hold it."""

import json
import zipfile

import pytest

import jaxmatch as jm


@pytest.mark.parametrize(
    ("policy", "expected"), [("greedy+greedy", 2), ("mean-field", 3), ("mean-field+greedy", 3)]
)
def test_the_format_follows_the_records_at_any_depth(tmp_path, policy, expected):
    instance = jm.Instance.from_matrix([[1, 2], [3, 0]], weights=True)
    jm.make_plan(instance, policy).save(tmp_path / "a.plan")
    with zipfile.ZipFile(tmp_path / "a.plan") as archive:
        assert json.loads(archive.read("plan.json"))["format"] == expected
